package orp

import (
	"cmp"
	"errors"
	"io"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/orp/internal/codec"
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
	framing codec.Framing
	// failure is the first failed write, or errClosed. Nothing is done after it.
	failure error

	built, framed []byte // reused for each packet sent
	afterExpanded bool
	// numbersPackets means that the asset has stated version 2 in this session. The stored
	// version does not count, because another asset may be on the line now.
	numbersPackets bool
	// sendingSecret tells the trace of a get response, which names no path.
	sendingSecret bool
	// followUps are what a request causes to be sent after its response.
	followUps []func()

	handlerCalls, sensorCalls callLog
	liveness
	fileSender
}

func newSession(h *hub, f *folder, host point.Host) *session {
	settings := host.Settings()
	s := &session{
		hub: h, host: host, timeout: settings.Timeout, baud: settings.Baud,
		liveness:   liveness{firstHeard: make(chan struct{})},
		fileSender: fileSender{folder: f, rescan: wake.New(), transferMoved: wake.New()},
	}
	s.framing = newFraming(s.isAT(), s)
	return s
}

func newFraming(at bool, to codec.Receiver) codec.Framing {
	if at {
		return codec.NewAT(to)
	}
	return codec.NewHDLC(to)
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
	return s.step(func() {
		if !s.framing.InFrame() || time.Since(s.lastArrival) > s.timeout {
			s.frameBegan = time.Now()
		}
		s.keepFirstBytes(data)
		s.framing.Feed(data)
		s.noteBytes()
	})
}

// lineTime is how long bytes take on a serial line. It is 0 over TCP.
func (s *session) lineTime(bytes int) time.Duration {
	const bitsPerByte = 10
	if s.baud == 0 {
		return 0
	}
	return time.Duration(bytes*bitsPerByte) * time.Second / time.Duration(s.baud)
}

// plainSequence is what every asset can read. The vendor's Python 2 client stops
// receiving at sequence bytes that are not digits.
var plainSequence = [2]byte{'0', '1'}

// response begins the packet that answers a request.
func (s *session) response(request *codec.Packet, kind, detail byte) codec.Builder {
	sequence := plainSequence
	if s.numbersPackets || s.isAT() {
		sequence = request.Sequence
	}
	return codec.NewBuilder(s.built, kind, detail, sequence)
}

// unsolicited begins a packet that the gateway sends of its own accord.
func (s *session) unsolicited(kind, detail byte) codec.Builder {
	sequence := plainSequence
	if s.isAT() {
		sequence = [2]byte{'0', '0'}
	} else if number := s.sent + 1; s.numbersPackets {
		sequence = [2]byte{byte(number >> 8), byte(number)}
	}
	return codec.NewBuilder(s.built, kind, detail, sequence)
}

func (s *session) send(packet codec.Builder) {
	if !codec.IsSync(packet[0]) {
		s.sent++
	}
	s.built, s.framed = packet, s.framing.Wrap(s.framed[:0], packet)
	s.write(packet)
}

func (s *session) Finish(result string) {
	s.framed = codec.AppendATResult(s.framed[:0], result)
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

func (s *session) Receive(raw []byte) codec.Outcome {
	p, malformed := codec.Parse(raw, s.afterExpanded)
	switch {
	case s.failure != nil:
		return codec.Dropped
	case len(p.Data) > codec.MaxDataBytes:
		s.Drop(codec.FaultFraming, codec.ReasonTooLong)
		return codec.Dropped
	case p.Kind == codec.Syn && string(raw) == s.lastSYN:
		s.reject(codec.FaultDecode, "it is our own SYN", "the line echoes what the bridge sends; check the wiring, and turn echo off")
		return codec.Dropped
	case malformed != nil:
		s.Drop(codec.FaultDecode, malformed.Reason)
	default:
		s.port.Accept(raw)
	}
	s.afterExpanded = p.Expanded
	outcome := s.dispatch(&p, malformed)
	s.noteHeard(p.Kind)
	for _, followUp := range s.followUps {
		followUp()
	}
	s.followUps = s.followUps[:0]
	return outcome
}

func (s *session) afterResponse(followUp func()) { s.followUps = append(s.followUps, followUp) }

func (s *session) dispatch(p *codec.Packet, malformed *codec.Refusal) codec.Outcome {
	switch p.Kind {
	case codec.HandlerAck:
		s.acknowledges = true
		s.takeAck(&s.handlerCalls, codec.Status(p.Detail))
	case codec.SensorAck:
		s.takeAck(&s.sensorCalls, codec.Status(p.Detail))
	case codec.DataAck:
		s.takeChunkAck(codec.Status(p.Detail))
	case codec.SyncAck:
		s.takeSyncAck()
	case codec.ControlAck, codec.UnknownReply:
	case codec.Syn, codec.SynAck:
		s.answerSync(p)
		return codec.Answered
	default:
		s.answer(p, malformed)
		return codec.Answered
	}
	return codec.Taken
}
