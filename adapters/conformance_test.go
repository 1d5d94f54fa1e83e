package adapters

import (
	"bytes"
	"cmp"
	"io"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

// Every simulated model of every protocol passes the tests in this file.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// subject is one model, plugged in on a port of its own.
type subject struct {
	sim.Tour
	t        *testing.T
	protocol point.Protocol
	device   sim.Device
	address  string
	running  *sim.Running
	line     line
}

func forEachModel(t *testing.T, test func(*testing.T, *subject)) {
	t.Parallel()
	for _, protocol := range Protocols() {
		for _, model := range Models(protocol.Name) {
			t.Run(protocol.Name+"/"+model.Variant, func(t *testing.T) {
				t.Parallel()
				s := &subject{Tour: model.Tour, t: t, protocol: protocol, device: model.New(), address: testkit.FreeAddress(t)}
				s.plugIn()
				t.Cleanup(func() { s.running.Close() })
				test(t, s)
			})
		}
	}
}

func (s *subject) plugIn() {
	var err error
	s.running, err = sim.ListenTCP(s.device, s.address)
	testkit.Must(s.t, err)
}

func (s *subject) start(access point.Access) *bridgetest.Rig {
	return bridgetest.Start(s.t, bridgetest.Setup{
		Protocol: s.protocol, Link: s.running.Link, Keys: "access: " + string(access) + ", options: " + s.running.Options,
		Wrap: func(conn io.ReadWriteCloser) io.ReadWriteCloser {
			return &lineConn{ReadWriteCloser: conn, line: &s.line}
		},
	})
}

// ready waits until the whole tour can be taken.
func (s *subject) ready(rig *bridgetest.Rig) *bridgetest.Rig {
	s.t.Helper()
	rig.WaitOnline().WaitReadings(s.Counter, 1)
	rig.Point(s.Setting)
	rig.Point(s.Action)
	return rig
}

// works checks that readings flow and that a set takes effect. A link that has
// just been disturbed may fail a command or two first.
func (s *subject) works(rig *bridgetest.Rig) {
	s.t.Helper()
	s.ready(rig)
	for _, value := range s.Values {
		testkit.Eventually(s.t, func() error {
			if failure := rig.Set(s.Setting, value).Err; failure != nil {
				return failure
			}
			return nil
		})
		rig.WaitValue(s.Setting, value)
	}
}

// line spoils what passes between the bridge and the device.
type line struct {
	// byteWise hands the adapter one byte at a time; deaf loses all that the device sends.
	byteWise, deaf atomic.Bool
	mu             sync.Mutex
	noise          []byte // goes before the next data
	heard          []byte
}

type lineConn struct {
	io.ReadWriteCloser
	line    *line
	pending []byte
}

func (c *lineConn) Read(p []byte) (int, error) {
	for len(c.pending) == 0 {
		n, err := c.ReadWriteCloser.Read(p)
		if err != nil {
			return 0, err
		}
		if !c.line.deaf.Load() {
			c.line.mu.Lock()
			c.pending, c.line.noise = slices.Concat(c.line.noise, p[:n]), nil
			if len(c.line.heard) < 4096 {
				c.line.heard = append(c.line.heard, p[:n]...)
			}
			c.line.mu.Unlock()
		}
	}
	if c.line.byteWise.Load() {
		p = p[:1]
	}
	n := copy(p, c.pending)
	c.pending = c.pending[n:]
	return n, nil
}

func spoiledInput(rig *bridgetest.Rig) uint64 {
	faults := rig.Health().Faults
	return faults[point.FaultChecksum] + faults[point.FaultFraming] + faults[point.FaultDecode]
}

func TestTour(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		rig := s.ready(s.start(point.AccessReadWrite))
		for _, value := range s.Values {
			rig.Set(s.Setting, value).Is(value)
			rig.WaitValue(s.Setting, value)
		}
		rig.Get(s.Setting).Is(s.Values[1])
		rig.Get("").OK()
		rig.Call(s.Action, s.ActionArgs).OK()
		testkit.WaitFor(t, "the call", func() bool { return s.device.Calls() == 1 })
		rig.WaitReadings(s.Reading, 1)

		counts := rig.Values(s.Counter)
		first, _ := strconv.Atoi(counts[0])
		for i, count := range slices.Compact(counts) {
			testkit.Equal(t, "counter", count, strconv.Itoa(first+i))
		}
		testkit.Equal(t, "spoiled input on a clean line", spoiledInput(rig), 0)
		testkit.Equal(t, "readings without a point", rig.Drops.Count(drop.UnknownPoint), 0)
		testkit.Equal(t, "readings of the wrong type", rig.Drops.Count(drop.WrongType), 0)
	})
}

func TestPointsAreWellFormed(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		for _, p := range s.ready(s.start(point.AccessAdmin)).Snapshot().Points {
			for name := range strings.SplitSeq(p.Path, "/") {
				testkit.Equal(t, "a name in "+p.Path, name, point.CleanName(name))
			}
			if hasValue := p.Kind == point.KindState || p.Kind == point.KindStream; hasValue && p.Type == "" {
				t.Errorf("%s has no type", p.Path)
			}
			if p.Type == point.TypeEnum && p.Writable && len(p.Options) == 0 {
				t.Errorf("%s is a writable enum without options", p.Path)
			}
			for _, arg := range p.Args {
				if arg.Name == "id" || arg.Name == "value" || arg.Type == "" {
					t.Errorf("%s has the argument %q of type %q", p.Path, arg.Name, arg.Type)
				}
			}
		}
	})
}

func TestReconnect(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		s.running.Close()
		rig := s.start(point.AccessReadWrite)
		rig.WaitOffline("refused")
		s.plugIn()
		s.works(rig)

		s.running.Close()
		rig.WaitOffline("")
		changes := s.device.Changes()
		rig.Set(s.Setting, s.Values[0]).Fails(point.CodeOffline)
		rig.Call(s.Action, s.ActionArgs).Fails(point.CodeOffline)
		testkit.Equal(t, "changes while unplugged", s.device.Changes(), changes)
		s.plugIn()
		s.ready(rig).Get(s.Setting).Is(s.Values[1])
		testkit.Equal(t, "calls", s.device.Calls(), 0)
		s.works(rig)
		testkit.Equal(t, "reconnects", rig.Health().Reconnects, 1)
	})
}

func TestSplitReads(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		s.line.byteWise.Store(true)
		rig := s.start(point.AccessReadWrite)
		s.works(rig)
		testkit.Equal(t, "spoiled input", spoiledInput(rig), 0)
	})
}

func TestNoise(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		rig := s.start(point.AccessReadWrite)
		s.works(rig)
		known := rig.Values(s.Setting)
		random := rand.NewChaCha8([32]byte{1})
		for _, size := range []int{40, 3000} {
			before, noise := spoiledInput(rig), make([]byte, size)
			_, _ = random.Read(noise)
			s.line.mu.Lock()
			s.line.noise = slices.Concat(noise, []byte("\n~"))
			s.line.mu.Unlock()
			testkit.WaitFor(t, "the noise to be counted", func() bool { return spoiledInput(rig) > before })
			s.works(rig)
		}
		for _, reading := range rig.Readings(s.Setting) {
			if value := string(reading.Value.AppendJSON(nil)); !slices.Contains(known, value) && !reading.Bad {
				t.Errorf("noise made up the value %s", value)
			}
		}
	})
}

func TestTimeout(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		rig := s.ready(s.start(point.AccessReadWrite))
		s.line.deaf.Store(true)
		result := rig.Call(s.Action, s.ActionArgs)
		if s.SilenceIsNormal {
			if acknowledged := result.OK().Acknowledged; acknowledged == nil || *acknowledged {
				t.Error("an unanswered call does not say that it was not acknowledged")
			}
		} else {
			if code := cmp.Or(result.Err, &point.Error{}).Code; code != point.CodeTimeout && code != point.CodeOffline {
				t.Errorf("an unanswered call gave %q", code)
			}
			rig.WaitOffline("")
			rig.WaitFault(point.FaultTimeout, 1)
		}
		s.line.deaf.Store(false)
		s.works(rig)
		if calls := s.device.Calls(); calls > 1 {
			t.Errorf("the call ran %d times", calls)
		}
	})
}

func TestReadOnlyAccessChangesNothing(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		rig := s.ready(s.start(point.AccessReadOnly))
		rig.Set(s.Setting, s.Values[0]).Fails(point.CodeForbidden)
		rig.Call(s.Action, s.ActionArgs).Fails(point.CodeForbidden)
		rig.Get("").OK()
		rig.Stop()
		testkit.Equal(t, "changes", s.device.Changes(), 0)
	})
}

func TestBadCommandsNeverReachTheDevice(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		rig := s.ready(s.start(point.AccessReadWrite))
		rig.Get("").OK()
		changes := s.device.Changes()
		if s.AdminAction != "" {
			rig.Call(s.AdminAction, "").Fails(point.CodeForbidden, "admin")
		}
		rig.Set(s.Reading, "1").Fails(point.CodeReadOnly)
		rig.Set(s.Setting+"x", "1").Fails(point.CodeUnknownPoint, "did you mean")
		for _, input := range []string{"", "null", "21,5", `{"a":1}`} {
			rig.Set(s.Setting, input).Fails(point.CodeInvalidValue)
		}
		rig.Get("").OK()
		testkit.Equal(t, "changes", s.device.Changes(), changes)
	})
}

func TestOnlyItsOwnProtocolRecognisesADevice(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		s.ready(s.start(point.AccessReadOnly)).Stop()
		var greetings []byte
		for _, protocol := range Protocols() {
			greetings = append(greetings, bytes.Join(protocol.Greetings, nil)...)
		}
		testkit.Equal(t, "recognises an echo of the greetings", s.protocol.Recognise(greetings), false)
		for _, protocol := range Protocols() {
			if protocol.Name != s.protocol.Name {
				testkit.Equal(t, protocol.Name+" recognises it", protocol.Recognise(s.line.heard), false)
			}
		}
	})
}
