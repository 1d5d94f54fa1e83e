package rap

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"

	"edgebridge/internal/sim"
)

// The simulator shares no code with the adapter, so that a mistake in one shows in the other.

const (
	simHostID   = "102004d21"
	simPassword = "anchor-42"
	// simPeriodUnit is invented: the manual gives the period no unit.
	simPeriodUnit = 100 * time.Millisecond
)

// Models returns the simulated devices: a controller with a battery monitor routed
// behind it, and a terse controller that does as little as a device might.
func Models() []sim.Model {
	tour := sim.Tour{
		Reading: "b1v", Counter: "read_count", Setting: "b1_float_v", Values: [2]string{"13.5", "13.25"},
		Action: "f_lamp_test", AdminAction: "f_factory_reset",
	}
	return []sim.Model{
		{Variant: "routed", DemoName: "boat", Tour: tour, New: func() sim.Device { return newBoat().device() }},
		{Variant: "terse", Tour: tour, New: func() sim.Device { return newTerseBoat().device() }},
	}
}

// simNetwork is the nodes behind one link, the attached one first.
type simNetwork struct {
	mu             sync.Mutex
	nodes          []*simNode
	options        string
	calls, changes int
}

func (n *simNetwork) device() sim.Device {
	count := func(counter *int) func() int {
		return func() int {
			n.mu.Lock()
			defer n.mu.Unlock()
			return *counter
		}
	}
	return sim.Device{Serve: n.serve, Options: func(map[string]int) string { return n.options }, Calls: count(&n.calls), Changes: count(&n.changes)}
}

type simRequest struct {
	routed                                bool
	to, cmd, idx, name, seq, args, taskID string
}

var simRequestPattern = sync.OnceValue(func() *regexp.Regexp {
	const field = `([^:$#]*)`
	return regexp.MustCompile(`^[^#$&]*(&[0-9a-fA-F]*:([0-9a-fA-F+*]*))?(\$\+` + strings.Repeat(field+":", 5) + field + `#)([0-9a-fA-F]{4})?\r?$`)
})

func simCRC(text string) string {
	crc := 0
	for _, c := range []byte(text) {
		for bit := range 8 {
			if (crc^int(c)>>bit)&1 == 1 {
				crc = crc>>1 ^ 0xA001
			} else {
				crc >>= 1
			}
		}
	}
	return fmt.Sprintf("%04X", crc)
}

// simConnection is one host's connection, with the periodic replies that it has asked for.
type simConnection struct {
	*simNetwork
	ctx       context.Context
	conn      io.Writer
	sending   sync.Mutex
	repeaters sync.WaitGroup
	stops     map[string]context.CancelFunc
}

func (n *simNetwork) serve(ctx context.Context, conn io.ReadWriteCloser) {
	n.serveWith(ctx, conn, (*simConnection).answer)
}

func (n *simNetwork) serveWith(ctx context.Context, conn io.ReadWriter, answer func(*simConnection, string) string) {
	ctx, cancel := context.WithCancel(ctx)
	c := &simConnection{simNetwork: n, ctx: ctx, conn: conn, stops: map[string]context.CancelFunc{}}
	defer c.repeaters.Wait()
	defer cancel()
	for lines := bufio.NewScanner(conn); lines.Scan() && c.send(func() string { return answer(c, lines.Text()) }); {
	}
}

// send writes what produce returns, so that values leave in the order in which they were read.
func (c *simConnection) send(produce func() string) bool {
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

func (c *simConnection) answer(line string) (replies string) {
	m := simRequestPattern().FindStringSubmatch(line)
	if m == nil {
		return ""
	}
	r := simRequest{routed: m[1] != "", to: m[2], cmd: m[4], idx: m[5], name: m[6], seq: m[7], args: m[8], taskID: m[9]}
	attached := c.nodes[0]
	if m[10] != "" && !strings.EqualFold(m[10], simCRC(m[3])) {
		return attached.reply(simRequest{}, 0x01, "")
	}
	for _, node := range c.nodes {
		if r.to == "*" || r.to == "" && node == attached || node.hasID(r.to) {
			replies += node.answer(r)
			if r.cmd == "?v" && !node.terse && node.find(r) != nil {
				c.repeat(node, r)
			}
		}
	}
	if replies == "" && r.to != "" {
		return attached.reply(r, 0x16, "")
	}
	return replies
}

// repeat starts, restarts or stops the periodic replies of one variable.
func (c *simConnection) repeat(node *simNode, r simRequest) {
	key := node.id + " " + node.find(r).name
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
		ticker := time.NewTicker(time.Duration(period) * simPeriodUnit)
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
