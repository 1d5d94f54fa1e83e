package orp

import (
	"cmp"
	"errors"
	"io"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

var errClosed = errors.New("the link is closed")

// session is the hub on an open line. The hub's lock guards its fields.
type session struct {
	*hub
	host    point.Host
	timeout time.Duration
	baud    int
	port    *wire.Port
	replies *wire.Exchange[reply]
	framing framing
	// failure is the first failed write, or errClosed. Nothing is done after it.
	failure error

	drafted, framed []byte // reused for each packet sent
	afterExpanded   bool
	// sendingSecret tells the trace of a get response, which names no path.
	sendingSecret bool
	// followUps are what a request causes to be sent after its response.
	followUps []func()

	handlerCalls, sensorCalls callLog
	contact
	sender
}

func newSession(h *hub, f *folder, host point.Host) *session {
	settings := host.Settings()
	s := &session{
		hub: h, host: host, timeout: settings.Timeout, baud: settings.Baud,
		contact: contact{firstHeard: make(chan struct{})},
		sender:  sender{folder: f, rescan: wake.New(), transferMoved: wake.New()},
	}
	if s.framing = (&hdlc{to: s}); s.isAT() {
		s.framing = newATLines(s)
	}
	return s
}

func (s *session) isAT() bool { return s.options.Framing == framingAT }

// step runs work under the lock unless the link has failed, and returns that failure.
func (s *session) step(work func()) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failure == nil {
		work()
	}
	return s.failure
}

func (s *session) close() {
	s.locked(func() {
		s.failure = cmp.Or(s.failure, errClosed)
		s.endTransfer(transferFailed, "the link was lost")
	})
}

func (s *session) feed(data []byte) error {
	return s.step(func() { s.framing.feed(data) })
}

// lineTime is how long bytes take on a serial line. It is 0 over TCP.
func (s *session) lineTime(bytes int) time.Duration {
	const bitsPerByte = 10
	if s.baud == 0 {
		return 0
	}
	return time.Duration(bytes*bitsPerByte) * time.Second / time.Duration(s.baud)
}

// response begins a packet that repeats the request's sequence.
func (s *session) response(request *packet, kind, detail byte) draft {
	return newDraft(s.drafted, kind, detail, request.sequence)
}

// notice begins a packet that the gateway sends of its own accord.
func (s *session) notice(kind, detail byte) draft {
	number := s.sent + 1
	sequence := [2]byte{byte(number >> 8), byte(number)}
	if s.isAT() {
		sequence = [2]byte{'0', '0'}
	}
	return newDraft(s.drafted, kind, detail, sequence)
}

func isSync(kind byte) bool { return kind == syn || kind == synAck || kind == syncAck }

func (s *session) send(packet draft) {
	if !isSync(packet[0]) {
		s.sent++
	}
	s.drafted, s.framed = packet, s.framing.wrap(s.framed[:0], packet)
	s.write(packet)
}

func (s *session) finish(result string) {
	s.framed = appendATResult(s.framed[:0], result)
	s.write([]byte(result))
}

// write sends s.framed, and traces it as shown.
func (s *session) write(shown []byte) {
	if s.failure == nil {
		s.failure = s.port.SendWith(shown, func(w io.Writer) error {
			_, err := w.Write(s.framed)
			return err
		})
	}
}

func (s *session) drop(fault point.Fault, reason string) {
	s.errors.count(fault)
	s.port.Reject(nil, fault)
	s.host.Logger().Debug("dropped a frame", "reason", reason)
}

func (s *session) receive(raw []byte) fate {
	p, malformed := parsePacket(raw, s.afterExpanded)
	switch {
	case s.failure != nil:
		return fateDropped
	case len(p.data) > maxDataBytes:
		s.drop(point.FaultFraming, reasonTooLong)
		return fateDropped
	case p.kind == syn && string(raw) == s.lastSYN:
		s.drop(point.FaultDecode, "it is our own SYN; the line echoes")
		return fateDropped
	case malformed != nil:
		s.drop(point.FaultDecode, malformed.reason)
	default:
		s.port.Accept(raw)
	}
	s.afterExpanded = p.expanded
	outcome := s.dispatch(&p, malformed)
	s.noteHeard(p.kind)
	for _, followUp := range s.followUps {
		followUp()
	}
	s.followUps = s.followUps[:0]
	return outcome
}

func (s *session) afterResponse(followUp func()) { s.followUps = append(s.followUps, followUp) }

func (s *session) dispatch(p *packet, malformed *refusal) fate {
	switch p.kind {
	case handlerAck:
		s.acknowledges = true
		s.takeAck(&s.handlerCalls, status(p.detail))
	case sensorAck:
		s.takeAck(&s.sensorCalls, status(p.detail))
	case dataAck:
		s.takeChunkAck(status(p.detail))
	case syncAck:
		s.takeSyncAck()
	case controlAck, unknownReply:
	case syn, synAck:
		s.answerSync(p)
		return fateAnswered
	default:
		s.answer(p, malformed)
		return fateAnswered
	}
	return fateTaken
}
