package orp

import (
	"crypto/sha256"
	"encoding/hex"
	"time"

	"edgebridge/point"
)

// tally is the statistics in the status resource. Sync packets do not count.
type tally struct {
	sent, received int64
	errors         errorTally
	// toldErrors is what the status resource's handler last heard.
	toldErrors errorTally
}

type errorTally struct {
	Checksum int64 `json:"checksum"`
	Framing  int64 `json:"framing"`
	Decode   int64 `json:"decode"`
}

func (e *errorTally) count(fault point.Fault) {
	switch fault {
	case point.FaultChecksum:
		e.Checksum++
	case point.FaultFraming:
		e.Framing++
	default:
		e.Decode++
	}
}

type statusReport struct {
	State    string     `json:"state"`
	Sent     int64      `json:"sent"`
	Received int64      `json:"received"`
	Errors   errorTally `json:"errors"`
}

// refresh brings a resource that the gateway works out up to date.
func (s *session) refresh(r *resource) {
	switch {
	case r.point != "":
	case r.path == pathConnected:
		s.hold(r, boolean(s.host.Upstream().Accepting), time.Now())
	case r.path == pathStatus:
		s.hold(r, jsonDatum(statusReport{"connected", s.sent, s.received, s.errors}), time.Now())
	case r.path == pathFileList && s.folder == nil:
		s.hold(r, listOf(nil), time.Now())
	}
}

// tell calls the handler of one of the gateway's resources. What it heard is
// stored, so that a restart neither repeats old news nor swallows new.
func (s *session) tell(r *resource) {
	if r.handler == "" || !r.value.exists() || r.path == pathFileList && !s.readyForFiles {
		return
	}
	s.callHandler(r)
	if r.path == pathStatus {
		s.toldErrors = s.errors
	} else if digest := digestOf(r.value); digest != r.told {
		r.told = digest
		s.unsaved.Send()
	}
}

func (s *session) tellIfNews(r *resource) {
	if r.handler != "" && digestOf(r.value) != r.told {
		s.tell(r)
	}
}

func digestOf(value datum) string {
	sum := sha256.Sum256([]byte(value.wireText()))
	return hex.EncodeToString(sum[:8])
}

func (s *session) tellGatewayNews() {
	connected, report := s.gateway[pathConnected], s.gateway[pathStatus]
	s.refresh(connected)
	s.tellIfNews(connected)
	// Packet counts are no news: each call would change them again.
	if s.errors != s.toldErrors && report.handler != "" {
		s.refresh(report)
		s.tell(report)
	}
}
