package orp

import (
	"crypto/sha256"
	"encoding/hex"
	"time"

	"edgebridge/adapters/orp/internal/codec"
)

// statistics are the counts in the status resource. Sync packets do not count.
type statistics struct {
	sent, received int64
	errors         errorCounts
	// notifiedErrors is what the status resource's handler last heard.
	notifiedErrors errorCounts
}

type errorCounts struct {
	Checksum int64 `json:"checksum"`
	Framing  int64 `json:"framing"`
	Decode   int64 `json:"decode"`
}

func (e *errorCounts) count(fault codec.Fault) {
	switch fault {
	case codec.FaultChecksum:
		e.Checksum++
	case codec.FaultFraming:
		e.Framing++
	default:
		e.Decode++
	}
}

type statusReport struct {
	State    string      `json:"state"`
	Sent     int64       `json:"sent"`
	Received int64       `json:"received"`
	Errors   errorCounts `json:"errors"`
}

// refresh brings a resource that the gateway works out up to date.
func (s *session) refresh(r *resource) {
	switch {
	case r.point != "":
	case r.path == codec.PathConnected:
		s.hold(r, codec.Boolean(s.host.Upstream().Accepting), time.Now())
	case r.path == codec.PathStatus:
		s.hold(r, jsonValue(statusReport{"connected", s.sent, s.received, s.errors}), time.Now())
	case r.path == codec.PathFileList && s.folder == nil:
		s.hold(r, listOf(nil), time.Now())
	}
}

// notify calls the handler of one of the gateway's resources. A digest of the value
// is stored, so that after a restart the asset is called only if it has changed.
func (s *session) notify(r *resource) {
	if r.handler == "" || !r.value.Exists() || r.path == codec.PathFileList && !s.readyForFiles {
		return
	}
	s.callHandler(r)
	if r.path == codec.PathStatus {
		s.notifiedErrors = s.errors
	} else if digest := digestOf(r.value); digest != r.notified {
		r.notified = digest
		s.unsaved.Send()
	}
}

func (s *session) notifyIfChanged(r *resource) {
	if r.handler != "" && digestOf(r.value) != r.notified {
		s.notify(r)
	}
}

func digestOf(value codec.Value) string {
	sum := sha256.Sum256([]byte(value.WireText()))
	return hex.EncodeToString(sum[:8])
}

func (s *session) notifyGatewayChanges() {
	connected, report := s.gateway[codec.PathConnected], s.gateway[codec.PathStatus]
	s.refresh(connected)
	s.notifyIfChanged(connected)
	// Only new errors cause a call. Packet counts do not, because each call changes them again.
	if s.errors != s.notifiedErrors && report.handler != "" {
		s.refresh(report)
		s.notify(report)
	}
}
