package orp

import (
	"cmp"
	"context"
	"strconv"
	"time"

	"edgebridge/adapters/orp/internal/codec"
)

const (
	highestVersion = 2
	// versionByte is the version less one, as a hex digit.
	versionByte = '0' + highestVersion - 1
	synEvery    = 5 * time.Second
	// minMTU leaves room for one byte of a file.
	minMTU, maxMTU = chunkOverhead + 1, 50_000
)

// assetTraits is what is known of the asset's protocol version and abilities.
type assetTraits struct {
	version       int // 0 until it has spoken
	mtu           int
	readyForFiles bool
	syncs         bool
	acknowledges  bool
}

// liveness tracks whether the asset has been heard, and whether it still answers.
type liveness struct {
	firstHeard chan struct{}
	lastHeard  time.Time
	lastSYN    string
	// offered is the version that an ACK from the asset would accept.
	offered int
	// ignored counts the calls since the asset's last packet that it would normally have answered.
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
	packet := codec.NewBuilder(s.built, codec.Syn, versionByte, [2]byte{}).Time(time.Now()).Number('S', s.sent).Number('R', s.received)
	s.lastSYN, s.offered = string(packet), highestVersion
	s.send(packet)
}

// answerSync accepts the asset's terms, or counters a SYN whose terms cannot be met.
func (s *session) answerSync(p *codec.Packet) {
	// Older C clients put a zero byte here, and mean version 2.
	version, acceptable := highestVersion, p.Detail == versionByte || p.Detail == 0
	if p.Detail == '0' {
		version, acceptable = 1, true
	}
	mtu := s.mtu
	if p.HasMTU {
		mtu = min(max(p.MTU, minMTU), maxMTU)
		acceptable = acceptable && mtu == p.MTU
	}
	s.offered = version
	s.setVersionAndMTU(version, mtu)
	if acceptable || p.Kind == codec.SynAck {
		s.send(s.response(p, codec.SyncAck, versionByte))
	} else {
		s.send(s.response(p, codec.SynAck, byte('0'+version-1)).Number('M', int64(mtu)))
	}
}

func (s *session) takeSyncAck() { s.setVersionAndMTU(cmp.Or(s.offered, highestVersion), s.mtu) }

func (s *session) setVersionAndMTU(version, mtu int) {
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
