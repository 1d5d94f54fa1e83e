package orp

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"time"

	"edgebridge/point"
)

const (
	highestVersion = 2
	// versionByte is the version less one, as a hex digit.
	versionByte = '0' + highestVersion - 1
	synEvery    = 5 * time.Second
	// minMTU leaves room for one byte of a file.
	minMTU, maxMTU = chunkOverhead + 1, 50_000
	// callsUntilOffline in a row, ignored by an asset that used to answer, end the session.
	callsUntilOffline = 3
)

// peer is what the asset has said and shown of itself.
type peer struct {
	version       int // 0 until it has spoken
	mtu           int
	readyForFiles bool
	syncs         bool
	acknowledges  bool
}

// contact is the state of the search for the asset, and of the watch on it.
type contact struct {
	firstHeard chan struct{}
	lastHeard  time.Time
	lastSYN    string
	// offered is the version that an ACK from the asset would accept.
	offered int
	// ignored counts calls since the last packet that the asset would normally answer.
	ignored   int
	ignoredAt time.Time // when that reached callsUntilOffline
}

// greet returns at the asset's first valid packet.
func (s *session) greet(ctx context.Context) error {
	const roundsUntilWarning = 3
	ticker := time.NewTicker(synEvery)
	defer ticker.Stop()
	for round := 0; ; round++ {
		if round == roundsUntilWarning {
			s.host.Logger().Warn("the asset has sent no valid packet yet; check its power, the wiring, baud and options.framing, or set options.assume_online if it only listens")
		}
		if err := s.step(s.sendSYN); err != nil || s.options.AssumeOnline {
			return err
		}
		select {
		case <-s.firstHeard:
			return nil
		case <-ticker.C:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// sendSYN does nothing in AT mode, where no client is known to take one.
func (s *session) sendSYN() {
	if s.isAT() || !s.lastHeard.IsZero() {
		return
	}
	packet := newDraft(s.drafted, syn, versionByte, [2]byte{}).time(time.Now()).number('S', s.sent).number('R', s.received)
	s.lastSYN, s.offered = string(packet), highestVersion
	s.send(packet)
}

// answerSync accepts the asset's terms, or counters a SYN whose terms cannot be met.
func (s *session) answerSync(p *packet) {
	// Older C clients put a zero byte here, and mean version 2.
	version, acceptable := highestVersion, p.detail == versionByte || p.detail == 0
	if p.detail == '0' {
		version, acceptable = 1, true
	}
	mtu := s.mtu
	if p.hasMTU {
		mtu = min(max(p.mtu, minMTU), maxMTU)
		acceptable = acceptable && mtu == p.mtu
	}
	s.offered = version
	s.adopt(version, mtu)
	if acceptable || p.kind == synAck {
		s.send(s.response(p, syncAck, versionByte))
	} else {
		s.send(s.response(p, synAck, byte('0'+version-1)).number('M', int64(mtu)))
	}
}

func (s *session) takeSyncAck() { s.adopt(cmp.Or(s.offered, highestVersion), s.mtu) }

func (s *session) adopt(version, mtu int) {
	if version != s.version || mtu != s.mtu {
		s.version, s.mtu = version, mtu
		s.reportInfo()
		s.unsaved.Send()
	}
}

func (h *hub) reportInfo() {
	info := map[string]string{"framing": h.options.Framing}
	if h.version != 0 {
		info["protocol_version"] = strconv.Itoa(h.version)
	}
	h.reporter.SetInfo(info)
}

func (s *session) noteHeard(kind byte) {
	if isSync(kind) {
		s.syncs = true
	} else {
		s.received++
		s.adopt(cmp.Or(s.version, 1), s.mtu)
	}
	if s.lastHeard.IsZero() {
		close(s.firstHeard)
	}
	s.lastHeard, s.ignored = time.Now(), 0
}

// expectAnswer notes a call after which silence would be out of character.
func (s *session) expectAnswer() {
	if s.ignored++; s.ignored == callsUntilOffline {
		s.ignoredAt = time.Now()
	}
}

// silence returns why the asset counts as gone, or nil.
func (s *session) silence() error {
	switch limit := s.options.OfflineAfter; {
	case s.options.AssumeOnline:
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
// their own periods. It is the beat for what the gateway has to notice itself.
func (s *session) Poll() []point.Step { return []point.Step{s.checkUp} }

func (s *session) checkUp(context.Context) error {
	var gone error
	err := s.step(func() {
		if gone = s.silence(); gone != nil {
			s.host.CountFault(point.FaultTimeout)
			return
		}
		s.tellGatewayNews()
		s.rescan.Send()
	})
	return cmp.Or(err, gone)
}
