// Package simulator is a network of RAP nodes on a boat. It does not use the
// adapter's codec, so that a mistake in one shows in the other.
package simulator

import (
	"bufio"
	"context"
	"io"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"edgebridge/internal/sim"
)

const (
	hostID = "102004d21"
	// Password opens the oper level of every node.
	Password = "anchor-42"
	// periodUnit is invented: the manual gives the period no unit.
	periodUnit = 100 * time.Millisecond
)

// Models returns the simulated devices: a controller with a battery monitor routed
// behind it, and a terse controller that does as little as a device might.
func Models() []sim.Model {
	tour := sim.Tour{
		Reading: "b1v", Counter: "read_count", Setting: "b1_float_v", Values: [2]string{"13.5", "13.25"},
		Action: "f_lamp_test", AdminAction: "f_factory_reset",
	}
	return []sim.Model{
		{Variant: "routed", DemoName: "boat", Tour: tour, New: func() sim.Device { return NewBoat().Device() }},
		{Variant: "terse", Tour: tour, New: func() sim.Device { return NewTerseBoat().Device() }},
	}
}

// Network is the nodes behind one link, the attached one first.
type Network struct {
	mu             sync.Mutex
	Nodes          []*Node
	options        string
	calls, changes int
}

// Locked runs change while no request is being answered.
func (n *Network) Locked(change func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change()
}

// Device returns the network as a device that can be served.
func (n *Network) Device() sim.Device {
	count := func(counter *int) func() int {
		return func() int {
			n.mu.Lock()
			defer n.mu.Unlock()
			return *counter
		}
	}
	habits := sim.Habits{
		RefuseButApply: func() (path, input string) {
			n.Locked(func() { n.Nodes[0].Named("b1_float_v").Clamps = true })
			return "b1_float_v", "99"
		},
		BreakObject: func() string {
			n.Locked(func() { n.Nodes[0].Named("b1a").mute = true })
			return "b1a"
		},
	}
	return sim.Device{Serve: n.serve, Habits: habits, Options: func(map[string]int) string { return n.options }, Calls: count(&n.calls), Changes: count(&n.changes)}
}

// connection is one host's connection, with the periodic replies that it has asked for.
type connection struct {
	*Network
	ctx       context.Context
	conn      io.Writer
	sending   sync.Mutex
	repeaters sync.WaitGroup
	stops     map[string]context.CancelFunc
}

func (n *Network) serve(ctx context.Context, conn io.ReadWriteCloser) {
	n.ServeWith(ctx, conn, func(line string, answer func(string) string) string { return answer(line) })
}

// ServeWith answers the requests on conn through intercept, which may change a request
// or its replies. intercept runs under the network's lock.
func (n *Network) ServeWith(ctx context.Context, conn io.ReadWriter, intercept func(line string, answer func(string) string) string) {
	ctx, cancel := context.WithCancel(ctx)
	c := &connection{Network: n, ctx: ctx, conn: conn, stops: map[string]context.CancelFunc{}}
	defer c.repeaters.Wait()
	defer cancel()
	for lines := bufio.NewScanner(conn); lines.Scan() && c.send(func() string { return intercept(lines.Text(), c.answer) }); {
	}
}

// send writes what produce returns, so that values leave in the order in which they were read.
func (c *connection) send(produce func() string) bool {
	c.sending.Lock()
	defer c.sending.Unlock()
	c.mu.Lock()
	text := produce()
	c.mu.Unlock()
	if text == "" {
		return true
	}
	_, err := io.WriteString(c.conn, text)
	return err == nil
}

func (c *connection) answer(line string) (replies string) {
	r, isRequest := parseRequest(line)
	if !isRequest {
		return ""
	}
	attached := c.Nodes[0]
	if r.crc != "" && !strings.EqualFold(r.crc, CRC(r.body)) {
		return attached.reply(request{}, 0x01, "")
	}
	for _, node := range c.Nodes {
		if r.to == "*" || r.to == "" && node == attached || node.hasID(r.to) {
			replies += node.answer(r)
			if r.cmd == "?v" && !node.terse && node.find(r) != nil {
				c.repeat(node, r)
			}
		}
	}
	if r.to != "" && r.to != "*" && !slices.ContainsFunc(c.Nodes, func(node *Node) bool { return node.hasID(r.to) }) {
		return attached.reply(r, 0x16, "")
	}
	return replies
}

// repeat starts, restarts or stops the periodic replies of one variable.
func (c *connection) repeat(node *Node, r request) {
	key := node.ID + " " + node.find(r).Name
	if stop := c.stops[key]; stop != nil {
		stop()
		delete(c.stops, key)
	}
	period, err := strconv.ParseUint(r.seq, 16, 16)
	if err != nil || period == 0 {
		return
	}
	ctx, stop := context.WithCancel(c.ctx)
	c.stops[key] = stop
	c.repeaters.Go(func() {
		ticker := time.NewTicker(time.Duration(period) * periodUnit)
		defer ticker.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
			}
			c.send(func() string {
				if ctx.Err() != nil {
					return ""
				}
				return node.answer(r)
			})
		}
	})
}
