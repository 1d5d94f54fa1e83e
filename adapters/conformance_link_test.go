package adapters

import (
	"cmp"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

// line spoils what passes between the bridge and the device.
type line struct {
	// byteWise hands the adapter one byte at a time; deaf loses all that the device sends.
	byteWise, deaf atomic.Bool
	// delay is how long an answer takes, in nanoseconds.
	delay atomic.Int64
	// trickle spreads the next answer over this many nanoseconds.
	trickle atomic.Int64
	// garbled turns all that the device sends into frames that no protocol takes.
	garbled atomic.Bool
	// writes counts the bridge's writes, of which the one numbered lostWrite never arrives.
	writes, lostWrite atomic.Int64
	mu                sync.Mutex
	noise             []byte // goes before the next data
	heard             []byte
}

type lineConn struct {
	io.ReadWriteCloser
	line    *line
	pending []byte
	asked   atomic.Bool
	// byteTime is how long each pending byte takes.
	byteTime time.Duration
}

func (c *lineConn) Read(p []byte) (int, error) {
	for len(c.pending) == 0 {
		n, err := c.ReadWriteCloser.Read(p)
		if err != nil {
			return 0, err
		}
		if c.byteTime = 0; c.asked.Swap(false) {
			c.byteTime = time.Duration(c.line.trickle.Swap(0)) / time.Duration(max(n, 1))
			<-time.After(time.Duration(c.line.delay.Load()))
		}
		if c.line.garbled.Load() {
			c.pending = garble(p[:n])
		} else if !c.line.deaf.Load() {
			c.line.mu.Lock()
			c.pending, c.line.noise = slices.Concat(c.line.noise, p[:n]), nil
			if len(c.line.heard) < 4096 {
				c.line.heard = append(c.line.heard, p[:n]...)
			}
			c.line.mu.Unlock()
		}
	}
	if c.byteTime > 0 {
		<-time.After(c.byteTime)
	}
	if c.line.byteWise.Load() || c.byteTime > 0 {
		p = p[:1]
	}
	n := copy(p, c.pending)
	c.pending = c.pending[n:]
	return n, nil
}

func (c *lineConn) Write(p []byte) (int, error) {
	if c.line.writes.Add(1) == c.line.lostWrite.Load() {
		return len(p), nil
	}
	c.asked.Store(true)
	return c.ReadWriteCloser.Write(p)
}

// garble changes every byte, as a wrong baud rate does, and adds the usual ends of frames.
func garble(data []byte) (garbled []byte) {
	for _, b := range data {
		garbled = append(garbled, b^0x95)
	}
	return append(garbled, "\n~"...)
}

func spoiledInput(rig *bridgetest.Rig) uint64 {
	faults := rig.Health().Faults
	return faults[point.FaultChecksum] + faults[point.FaultFraming] + faults[point.FaultDecode]
}

func TestReconnect(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		s.Unplug()
		rig := s.start(point.AccessReadWrite)
		rig.WaitOffline("refused")
		s.PlugIn()
		s.works(rig)

		s.Unplug()
		rig.WaitOffline("")
		changes := s.device.Changes()
		rig.Set(s.Setting, s.Values[0]).Fails(point.CodeOffline)
		rig.Call(s.Action, s.ActionArgs).Fails(point.CodeOffline)
		testkit.Equal(t, "changes while unplugged", s.device.Changes(), changes)
		s.PlugIn()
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
