package simulator

import (
	"bufio"
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strconv"
	"sync"
	"time"

	"edgebridge/internal/sim"
)

// Bus is a CAN bus at 500 kbit/s with its nodes, and an slcan stick for each host. One
// lock guards it all.
type Bus struct {
	*counters
	// Batteries are the nodes of [NewBatteryBus].
	Batteries []*Modern
	// Confirms makes the sticks confirm commands and frames, as Lawicel's do and CANable's do not.
	Confirms bool

	nodes  []*BusNode
	sticks []*stick
	// passes, if set, decides which lines get from the bus to a host, and back.
	passes func(line string) bool
}

type stick struct {
	host io.Writer
	// rescheduled tells its clock that a node has something new to do.
	rescheduled chan struct{}
	closed      bool
	otherRate   bool
}

// NewBus returns a bus without nodes.
func NewBus() *Bus { return &Bus{counters: &counters{}} }

// NewBatteryBus returns two battery managers that have claimed the addresses 1 and 2.
func NewBatteryBus() *Bus {
	b := NewBus()
	b.AddBattery(NodeID, 1)
	b.AddBattery(SecondNodeID, 2)
	return b
}

// AddBattery connects a battery manager that is running already, and so claims nothing.
func (b *Bus) AddBattery(id string, address uint8) *BusNode {
	battery := NewBatteryManager(id)
	battery.counters = b.counters
	speaker := modernBinary{battery}
	node := &BusNode{EUI: id, Address: address, Answer: speaker.answer, Report: speaker.report}
	battery.root.find("Device/xReset").run = func(args []json.RawMessage) string {
		node.boot(node.Address)
		return battery.restart(args)
	}
	b.Batteries = append(b.Batteries, battery)
	return b.Add(node)
}

// Add connects a node.
func (b *Bus) Add(node *BusNode) *BusNode {
	b.change(func() { node.bus, node.reportAt, b.nodes = b, time.Now().Add(time.Second), append(b.nodes, node) })
	return node
}

// Node returns one of the nodes, counted from 0.
func (b *Bus) Node(index int) *BusNode { return b.nodes[index] }

// WholeBus returns the bus behind a stick that confirms, for a device that mirrors all nodes.
func (b *Bus) WholeBus() sim.Device {
	b.Confirms = true
	return b.device("", NodeID+"/")
}

// FirstNode returns the bus for a device that is its first battery.
func (b *Bus) FirstNode() sim.Device { return b.device("node: "+NodeID, "") }

func (b *Bus) device(options, prefix string) sim.Device {
	device := b.Batteries[0].device(handler{}, options)
	device.Serve, device.CAN, device.Habits = b.Serve, true, b.Batteries[0].batteryHabits(prefix)
	device.Habits.SwapAddresses = func() { b.Swap(b.nodes[0], b.nodes[1]) }
	return device
}

// Filter lets only the lines that passes accepts through the sticks, in either direction; nil lets all.
func (b *Bus) Filter(passes func(line string) bool) { b.change(func() { b.passes = passes }) }

// Say has the sticks send lines, whatever they hold.
func (b *Bus) Say(lines ...string) {
	b.change(func() {
		for _, line := range lines {
			b.toHosts(line)
		}
	})
}

func (b *Bus) change(work func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	work()
	b.reschedule()
}

func (b *Bus) reschedule() {
	for _, s := range b.sticks {
		select {
		case s.rescheduled <- struct{}{}:
		default:
		}
	}
}

// Serve is one host's stick. The nodes' clocks run while there is any.
func (b *Bus) Serve(ctx context.Context, conn io.ReadWriteCloser) {
	s := &stick{host: conn, rescheduled: make(chan struct{}, 1)}
	b.change(func() { b.sticks = append(b.sticks, s) })
	defer b.change(func() { b.sticks = slices.DeleteFunc(b.sticks, func(other *stick) bool { return other == s }) })
	ctx, stop := context.WithCancel(ctx)
	var clock sync.WaitGroup
	defer clock.Wait()
	defer stop()
	clock.Go(func() {
		for ctx.Err() == nil {
			select {
			case <-time.After(b.runDue()):
			case <-s.rescheduled:
			case <-ctx.Done():
			}
		}
	})
	commands := bufio.NewScanner(conn)
	commands.Split(func(data []byte, _ bool) (int, []byte, error) {
		if end := bytes.IndexByte(data, '\r'); end >= 0 {
			return end + 1, data[:end], nil
		}
		return 0, nil, nil
	})
	for commands.Scan() {
		b.mu.Lock()
		b.command(s, commands.Text())
		b.mu.Unlock()
	}
}

// runDue lets each node do what is due, and returns the time until more is.
func (b *Bus) runDue() time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	wait := time.Hour
	for _, node := range b.nodes {
		wait = min(wait, node.runDue())
	}
	return wait
}

func (b *Bus) command(s *stick, line string) {
	confirm := func(answer string) {
		if b.Confirms {
			_, _ = io.WriteString(s.host, answer) // a host that has gone ends Serve
		}
	}
	id, data, isFrame := parseSlcan(line)
	switch {
	case isFrame && !s.closed:
		confirm("Z\r")
		if !s.otherRate && (b.passes == nil || b.passes(line)) {
			b.toNodes(nil, id, data)
		}
	case line == "C" && !s.closed, line == "O" && s.closed:
		s.closed = !s.closed
		confirm("\r")
	case len(line) == 2 && line[0] == 'S' && s.closed:
		s.otherRate = line != "S6"
		confirm("\r")
	default:
		confirm("\a")
	}
}

func parseSlcan(line string) (id uint32, data string, ok bool) {
	if len(line) < 10 || line[0] != 'T' {
		return 0, "", false
	}
	number, idErr := strconv.ParseUint(line[1:9], 16, 29)
	decoded, dataErr := hex.DecodeString(line[10:])
	return uint32(number), string(decoded), idErr == nil && dataErr == nil && len(decoded) <= 8 && line[9:10] == strconv.Itoa(len(decoded))
}

// send puts a node's frame on the bus.
func (b *Bus) send(from *BusNode, id uint32, data string) {
	b.toHosts(fmt.Sprintf("T%08X%d%X", id, len(data), data))
	b.toNodes(from, id, data)
}

func (b *Bus) toHosts(line string) {
	if b.passes != nil && !b.passes(line) {
		return
	}
	for _, s := range b.sticks {
		if !s.closed && !s.otherRate {
			_, _ = io.WriteString(s.host, line+"\r") // a host that has gone ends Serve
		}
	}
}

func (b *Bus) toNodes(from *BusNode, id uint32, data string) {
	for _, node := range b.nodes {
		if node != from {
			node.receive(id, data)
		}
	}
}
