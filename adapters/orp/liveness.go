package orp

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/point"
)

// callsUntilOffline is how many calls in a row an asset that used to answer may ignore
// before the session ends.
const callsUntilOffline = 3

// liveness tracks whether the asset has been heard, and whether it still answers.
type liveness struct {
	firstHeard chan struct{}
	lastHeard  time.Time
	// lastArrival is when part of a frame last came, and damaged means that a frame
	// has been dropped since the last packet.
	lastArrival time.Time
	damaged     bool
	// frameBegan is when the first bytes of the frame at hand came.
	frameBegan time.Time
	firstBytes []byte
	lastSYN    string
	// offered is the version that an ACK from the asset would accept.
	offered int
	// ignored counts the calls since the asset's last packet that it would normally have answered.
	ignored   int
	ignoredAt time.Time // when that reached callsUntilOffline
}

func (s *session) noteHeard(kind byte) {
	if codec.IsSync(kind) {
		s.syncs = true
	} else {
		s.received++
		s.setVersionAndMTU(cmp.Or(s.version, 1), s.mtu)
	}
	if s.lastHeard.IsZero() {
		close(s.firstHeard)
	}
	s.lastHeard, s.ignored, s.damaged = time.Now(), 0, false
	s.frameBegan = s.lastHeard
}

// noteBytes counts a frame that is still arriving as a sign of life: at 9600 baud a long
// one takes most of a minute. Noise cannot last, because it soon makes a bad frame.
func (s *session) noteBytes() {
	if s.framing.InFrame() && !s.damaged {
		s.lastArrival = time.Now()
	}
}

// expectAnswer counts a call of a kind that this asset has answered before.
func (s *session) expectAnswer() {
	if s.ignored++; s.ignored == callsUntilOffline {
		s.ignoredAt = time.Now()
	}
}

// offlineReason returns why the asset counts as gone, or nil.
func (s *session) offlineReason() error {
	switch limit := s.options.OfflineAfter; {
	case s.options.AssumeOnline || time.Since(s.lastArrival) < s.timeout:
		return nil
	case limit > 0 && time.Since(s.lastHeard) > limit:
		return fmt.Errorf("the asset has sent nothing for %s (options.offline_after)", limit)
	case s.ignored >= callsUntilOffline && time.Since(s.ignoredAt) > callsUntilOffline*s.timeout:
		return fmt.Errorf("the asset has stopped answering: it ignored %d calls in a row", callsUntilOffline)
	default:
		return nil
	}
}

// Poll asks the asset nothing, since only sensors can be read and they have
// their own periods. It checks for silence, and for changes in the gateway's
// own resources and files.
func (s *session) Poll() []point.Step { return []point.Step{s.checkLiveness} }

func (s *session) checkLiveness(context.Context) error {
	var gone error
	err := s.step(func() {
		if gone = s.offlineReason(); gone != nil {
			s.host.CountFault(point.FaultTimeout)
			return
		}
		s.followSensorRules()
		s.notifyGatewayChanges()
		s.rescan.Send()
	})
	return cmp.Or(err, gone)
}
