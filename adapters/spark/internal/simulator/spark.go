// Package simulator is a Spark 3 that keeps a fridge warm. It shares no code
// with the adapter's codec or schema, so that each can show up the other's mistakes.
package simulator

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"edgebridge/internal/sim"
)

// Spark is one simulated device.
type Spark struct {
	date string
	// now is the time of the world outside, which tests can wind on.
	now func() time.Time

	mu             sync.Mutex
	blocks         map[uint32]*block
	activeGroups   byte
	plant          plant
	booted         time.Time
	clockOffset    time.Duration // from now to the device's clock
	clockIsSet     bool
	version        string
	resetDetail    int
	updating       bool
	storeFull      bool
	connections    map[io.Closer]bool
	annotations    []string // to be sent with the next answer
	calls, changes int
}

// New returns a device whose firmware has this protocol date.
func New(protocolDate string) *Spark { return newAt(protocolDate, time.Now) }

func newAt(protocolDate string, now func() time.Time) *Spark {
	s := &Spark{date: protocolDate, now: now, booted: now(), activeGroups: 0x81, version: "5f3a9c01", connections: map[io.Closer]bool{}}
	s.plant = plant{temperature: 18.2, steppedAt: now()}
	s.blocks = s.factoryBlocks()
	maps.Copy(s.blocks, s.fridgeBlocks())
	return s
}

func (s *Spark) speaksHex() bool  { return s.date < "2022-03-01" }
func (s *Spark) nestsMasks() bool { return s.date >= "2024-02-02" }
func (s *Spark) hasNames() bool   { return s.date >= "2024-05-08" }

// Device returns the simulator as one that can be plugged in.
func (s *Spark) Device() sim.Device {
	var names []string
	for _, b := range s.sorted() {
		if !s.hasNames() && b.id >= firstUserID {
			names = append(names, fmt.Sprintf("%d: %s", b.id, b.name))
		}
	}
	count := func(counter *int) func() int {
		return func() int {
			s.mu.Lock()
			defer s.mu.Unlock()
			return *counter
		}
	}
	device := sim.Device{Serve: s.serve, Calls: count(&s.calls), Changes: count(&s.changes), Habits: s.habits()}
	if len(names) > 0 {
		device.Options = func(map[string]int) string { return "{names: {" + strings.Join(names, ", ") + "}}" }
	}
	return device
}

func (s *Spark) sorted() (blocks []*block) {
	for _, id := range slices.Sorted(maps.Keys(s.blocks)) {
		blocks = append(blocks, s.blocks[id])
	}
	return blocks
}

func (s *Spark) identity() string {
	return fmt.Sprintf("%s,7be1d204,%s,%[2]s,3.2.0,p1", s.version, s.date)
}

func (s *Spark) handshake() string {
	reason := 0x28
	if s.resetDetail != 0 {
		reason = 0x8C
	}
	return fmt.Sprintf("<!BREWBLOX,%s,%02X,%02X,%X>", s.identity(), reason, s.resetDetail, deviceID)
}

// answer is what the device sends for a request, and what it does afterwards.
type answer struct {
	text string
	then func()
}

func (s *Spark) serve(_ context.Context, conn io.ReadWriteCloser) {
	s.mu.Lock()
	updating, handshake := s.updating, s.handshake()
	s.connections[conn] = true
	s.mu.Unlock()
	defer s.locked(func() { delete(s.connections, conn) })
	const longestRequest = 16 << 10
	input := bufio.NewReaderSize(conn, longestRequest)
	if updating {
		s.serveUpdater(input, conn)
		return
	}
	for reply := (answer{text: handshake}); ; {
		_, err := io.WriteString(conn, reply.text)
		if reply.then != nil {
			s.locked(reply.then)
			return
		} else if err != nil {
			return
		}
		line, err := input.ReadSlice('\n')
		if err != nil {
			return
		}
		s.locked(func() { reply = s.handle(strings.TrimRight(string(line), "\r\n")) })
	}
}

func (s *Spark) locked(work func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	work()
}

func (s *Spark) handle(line string) answer {
	s.advance()
	if s.speaksHex() {
		return s.handleHex(line)
	}
	return s.handleProtobuf(line)
}

func (s *Spark) log(text string) {
	prefix := "LOG(I): "
	if s.speaksHex() {
		prefix = "INFO:"
	}
	s.annotations = append(s.annotations, "<"+prefix+text+">")
}

func (s *Spark) takeAnnotations() string {
	all := strings.Join(s.annotations, "")
	s.annotations = nil
	return all
}

func (s *Spark) hangUp() {
	for conn := range s.connections {
		conn.Close()
	}
}

// The reset details of the handshake.
const (
	afterReboot       = 2
	afterFactoryReset = 3
	afterFailedUpdate = 4
	afterUpdate       = 6
)

func (s *Spark) reset(detail int) {
	s.resetDetail, s.booted, s.clockIsSet, s.updating = detail, s.now(), false, false
	s.annotations = nil
	if detail == afterFactoryReset {
		s.blocks = s.factoryBlocks()
	}
	maps.DeleteFunc(s.blocks, func(_ uint32, b *block) bool { return b.stored == nil })
	for _, b := range s.blocks {
		b.load(b.stored)
	}
	s.log(fmt.Sprintf("Temp sensor connected: %X", fridgeProbe))
	s.hangUp()
}
