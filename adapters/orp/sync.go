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

// greet returns at the asset's first valid packet, or at once with options.assume_online.
func (s *session) greet(ctx context.Context) error {
	if err := s.step(s.sendSYN); err != nil {
		return err
	}
	if !s.options.AssumeOnline {
		return s.awaitFirstPacket(ctx)
	}
	s.host.Go(s.awaitFirstPacket)
	return nil
}

// awaitFirstPacket repeats the SYN, without which some assets never start.
func (s *session) awaitFirstPacket(ctx context.Context) error {
	const roundsUntilWarning = 3
	ticker := time.NewTicker(synEvery)
	defer ticker.Stop()
	for round := 1; ; round++ {
		select {
		case <-s.firstHeard:
			return nil
		case <-ticker.C:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		err := s.step(func() {
			if round > 1 && s.lastHeard.IsZero() {
				s.noteEndlessFrame()
			}
			// The bridge itself explains a line that carries only bad frames.
			if round == roundsUntilWarning && !s.options.AssumeOnline && !s.damaged {
				s.host.Logger().Warn("the asset has sent no valid packet yet; check its power, the wiring, baud and options.framing, or set options.assume_online if it only listens")
			}
			s.sendSYN()
		})
		if err != nil {
			return err
		}
	}
}

// wantsSYN is false in AT mode, where no client is known to take one. A version 1 asset
// gets one only to show that it is there, because some stop receiving at a SYN.
func (s *session) wantsSYN() bool {
	needless := s.options.AssumeOnline && s.version == 1
	return s.options.SendSYN && !s.isAT() && !needless && s.lastHeard.IsZero()
}

func (s *session) sendSYN() {
	if !s.wantsSYN() {
		return
	}
	packet := codec.NewBuilder(s.built, codec.Syn, versionByte, plainSequence).Time(time.Now()).Number('S', s.sent).Number('R', s.received)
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
	s.offered, s.numbersPackets = version, version == highestVersion
	s.setVersionAndMTU(version, mtu)
	if acceptable || p.Kind == codec.SynAck {
		s.send(s.response(p, codec.SyncAck, versionByte))
	} else {
		s.send(s.response(p, codec.SynAck, byte('0'+version-1)).Number('M', int64(mtu)))
	}
}

func (s *session) takeSyncAck() {
	s.setVersionAndMTU(cmp.Or(s.offered, highestVersion), s.mtu)
	s.numbersPackets = s.version == highestVersion
}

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
