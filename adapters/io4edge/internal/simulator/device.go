// Package simulator is a simulated io4edge device. It frames by itself and encodes
// samples with the generated code, so it shares only the schema with the adapter.
package simulator

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"edgebridge/internal/sim"
)

// Models returns a device with a digital, an analog and a CAN block, and one with every type.
func Models() []sim.Model {
	tour := sim.Tour{
		Reading: "ain/value", Counter: "core/parameters/read-count",
		Setting: "dio/ch0", Values: [2]string{"true", "false"},
		Action: "can/send", ActionArgs: `{"can_id":291,"data":"0102"}`, AdminAction: "core/restart",
	}
	return []sim.Model{
		{Variant: "basic", DemoName: "io", Tour: tour, New: func() sim.Device { return New().Ports("dio", "ain", "can") }},
		{Variant: "full", Tour: tour, New: func() sim.Device {
			return New().Ports("dio", "ain", "can", "mvb", "scope", "accel", "relays", "plc", "flex", "led")
		}},
	}
}

// Device is one module. Its lock guards all its state, that of its blocks too.
type Device struct {
	mu sync.Mutex
	// booted is when the clock started, and powered ends at the next restart.
	booted   time.Time
	powered  context.Context
	powerOff context.CancelFunc
	blocks   map[string]function
	core

	calls, changes int
	habits         Habits
	// ignoresTypeURLs makes blocks take any request for one of their own.
	ignoresTypeURLs bool
}

// New returns a device as it is after power-on.
func New() *Device {
	d := &Device{core: newCore()}
	d.boot("power-on")
	return d
}

func (d *Device) boot(reason string) {
	d.booted, d.resetReason = time.Now(), reason
	d.powered, d.powerOff = context.WithCancel(context.Background())
	d.blocks = map[string]function{}
	for name, kind := range kinds() {
		d.blocks[name] = kind.new(d)
	}
}

// Restart drops every connection, and all that is not persistent.
func (d *Device) Restart() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.powerOff()
	d.boot("software")
}

// IgnoreTypeURLs makes the blocks take any request for one of their own, as real ones may.
func (d *Device) IgnoreTypeURLs() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.ignoresTypeURLs = true
}

// uptime is in microseconds. Booting takes a second.
func (d *Device) uptime() uint64 { return uint64((time.Since(d.booted) + time.Second).Microseconds()) }

type kind struct {
	blockType, settings string
	new                 func(*Device) function
}

func kinds() map[string]kind {
	return map[string]kind{
		"dio":    {"binaryIoTypeA", "", newDigitalA},
		"relays": {"binaryIoTypeB", "", newDigitalB},
		"plc":    {"binaryIoTypeC", ", channels: [{channel: 0, mode: output}]", newDigitalC},
		"flex":   {"binaryIoTypeD", ", channels: [{channel: 0, mode: output}]", newDigitalD},
		"ain":    {"analogInTypeA", "", newAnalogA},
		"scope":  {"analogInTypeB", "", newAnalogB},
		"can":    {"canL2", ", bitrate: 250000", newCAN},
		"accel":  {"motionSensor", "", newMotion},
		"mvb":    {"mvbSniffer", "", newSniffer},
		"led":    {"colorLED", "", newLEDs},
	}
}

// Ports puts the core and the named blocks on ports.
func (d *Device) Ports(names ...string) sim.Device {
	count := func(counter *int) func() int {
		return func() int {
			d.mu.Lock()
			defer d.mu.Unlock()
			return *counter
		}
	}
	device := sim.Device{Serve: d.serveCore, Habits: d.sharedHabits(), Calls: count(&d.calls), Changes: count(&d.changes)}
	for _, name := range names {
		device.Extra = append(device.Extra, sim.Endpoint{Name: name, Serve: func(ctx context.Context, conn io.ReadWriteCloser) { d.serveBlock(ctx, conn, name) }})
	}
	device.Options = func(ports map[string]int) string {
		entries := make([]string, len(names))
		for i, name := range names {
			entries[i] = fmt.Sprintf("{name: %s, type: %s, port: %d%s}", name, kinds()[name].blockType, ports[name], kinds()[name].settings)
		}
		return "{blocks: [" + strings.Join(entries, ", ") + "], parameters: [{name: device-id}, {name: read-count, type: int}]}"
	}
	return device
}

// closeAtRestart returns what to call when the connection is over.
func (d *Device) closeAtRestart(conn io.Closer) (stop func() bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return context.AfterFunc(d.powered, func() { conn.Close() })
}

// receive skips bytes up to a magic, as the vendor's Go library does.
func receive(from *bufio.Reader, message proto.Message) error {
	for previous := byte(0); ; {
		current, err := from.ReadByte()
		if err != nil {
			return err
		}
		if previous == 0xfe && current == 0xed {
			break
		}
		previous = current
	}
	var length uint32
	if err := binary.Read(from, binary.LittleEndian, &length); err != nil || length > 1<<20 {
		return io.ErrUnexpectedEOF
	}
	payload := make([]byte, length)
	if _, err := io.ReadFull(from, payload); err != nil {
		return err
	}
	return proto.Unmarshal(payload, message)
}

func send(to io.Writer, message proto.Message) error {
	frame, err := proto.MarshalOptions{}.MarshalAppend([]byte{0xfe, 0xed, 0, 0, 0, 0}, message)
	if err == nil {
		binary.LittleEndian.PutUint32(frame[2:], uint32(len(frame)-6))
		_, err = to.Write(frame)
	}
	return err
}
