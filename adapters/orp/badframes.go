package orp

import (
	"fmt"
	"time"

	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/point"
)

// maxFirstBytes is how much of a session's first input is kept, to see whether it has the other framing.
const maxFirstBytes = 1024

func (s *session) keepFirstBytes(data []byte) {
	if s.lastHeard.IsZero() {
		s.firstBytes = append(s.firstBytes, data[:min(len(data), maxFirstBytes-len(s.firstBytes))]...)
	}
}

// wrongFraming returns advice if the asset has been heard only in the framing that is not configured.
func (s *session) wrongFraming() string {
	if !s.lastHeard.IsZero() {
		return ""
	}
	if heard := framingOf(s.firstBytes); heard != "" && heard != s.options.Framing {
		return "the asset uses another framing; set options.framing: " + heard
	}
	return ""
}

// noteEndlessFrame counts input in which no frame ever ends, which would otherwise look like silence.
func (s *session) noteEndlessFrame() {
	if s.framing.InFrame() && !s.damaged {
		s.reject(codec.FaultFraming, "it has not ended", "bytes arrive, but no frame ends; check baud and options.framing")
	}
}

func (s *session) Drop(fault codec.Fault, reason string) { s.reject(fault, reason, "") }

func (s *session) DropBadCRC(bad codec.BadCRC) {
	advice := ""
	switch {
	case bad.Cut:
	case s.mayHoldSecret(bad.Packet): // a short one could be worked out from its CRC
		advice = "the CRC is wrong; " + bad.Mistake()
	default:
		advice = fmt.Sprintf("the CRC is 0x%04X where 0x%04X is expected; %s", bad.Received, bad.Expected, bad.Mistake())
	}
	s.reject(codec.FaultChecksum, "its CRC is wrong", advice)
}

// mayHoldSecret is true of any data, unless its path is readable and names no secret.
func (s *session) mayHoldSecret(raw []byte) bool {
	p, malformed := codec.Parse(raw, false)
	at, badPath := codec.ResolvePath(p.Path)
	switch {
	case point.SecretName(string(raw)):
		return true
	case p.Data == nil && malformed == nil:
		return false
	case malformed != nil || badPath != nil:
		// Only noise is likely to be this far from a packet.
		return p.Data != nil || p.Path != nil
	}
	if r, _ := s.find(at); r != nil && r.point != "" {
		return !s.rules.Shows(r.describe())
	}
	return !s.rules.Shows(point.Point{Path: string(at.Path), Kind: point.KindState, Type: point.TypeString})
}

// reject counts dropped input. The advice is for users, should no valid packet follow.
func (s *session) reject(fault codec.Fault, reason, advice string) {
	if other := s.wrongFraming(); other != "" {
		advice = other
	}
	s.errors.count(fault)
	s.damaged, s.frameBegan = true, time.Now()
	s.port.RejectBecause(nil, pointFault(fault), advice)
	s.host.Logger().Debug("dropped a frame", "reason", reason)
}

func pointFault(fault codec.Fault) point.Fault {
	switch fault {
	case codec.FaultChecksum:
		return point.FaultChecksum
	case codec.FaultFraming:
		return point.FaultFraming
	default:
		return point.FaultDecode
	}
}
