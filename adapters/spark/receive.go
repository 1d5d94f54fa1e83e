package spark

import (
	"bytes"
	"errors"
	"strings"
	"sync/atomic"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/point"
)

var (
	errInUpdater     = errors.New("the device is in its firmware updater and controls nothing; reset it")
	errOtherFirmware = errors.New("the device has restarted with other firmware")
)

// frame is a line that may answer the outstanding request. It is valid only while it is matched.
type frame struct {
	line []byte
	// lateStatus is the code of an error annotation inside the line, or 0.
	lateStatus int
	// unfinished means that the newline has not come yet.
	unfinished bool
}

// receiver handles all that the device sends.
type receiver struct {
	host     point.Host
	port     *wire.Port
	exchange *wire.Exchange[frame]
	secrets  *secrets

	handshake atomic.Pointer[codec.Handshake]
	// newHandshake is set by each handshake. On a serial link that is the only sign of a reboot.
	newHandshake atomic.Bool

	// These belong to the reader's goroutine.
	stream     codec.Stream
	lateStatus int
	failure    error
}

func newReceiver(host point.Host, port *wire.Port, secrets *secrets) *receiver {
	r := &receiver{host: host, port: port, exchange: wire.NewExchange[frame](port), secrets: secrets}
	r.stream = codec.Stream{Annotation: r.annotation, Line: r.line, TooLong: func() {
		r.lateStatus = 0
		port.Reject([]byte("(an endless line)"), point.FaultFraming)
	}}
	return r
}

func (r *receiver) feed(data []byte) error {
	r.stream.Feed(data)
	if partial := r.stream.Partial(); len(partial) > 0 {
		r.exchange.StillArriving() // even if a log line has just interrupted it
		r.exchange.Offer(frame{line: partial, unfinished: true})
	}
	return r.failure
}

func (r *receiver) line(line []byte) {
	if r.failure == nil && !r.exchange.Offer(frame{line: line, lateStatus: r.lateStatus}) {
		r.port.Reject(line, point.FaultFraming)
	}
	r.lateStatus = 0
}

func (r *receiver) annotation(raw []byte) {
	text, whole := string(raw), []byte("<"+string(raw)+">")
	handshake, isHandshake := codec.ParseHandshake(text)
	status, isLateError := codec.ParseLateError(text)
	switch {
	case isLateError && bytes.IndexByte(r.stream.Partial(), '|') >= 0:
		r.lateStatus = status
		return
	case isLateError:
		r.port.Reject(whole, point.FaultDecode)
		return
	case !codec.PlausibleText(text) || !isHandshake && strings.HasPrefix(text, codec.HandshakePrefix):
		r.port.Reject(whole, point.FaultFraming)
		return
	case isHandshake:
		if earlier := r.handshake.Swap(&handshake); earlier != nil && earlier.Identity != handshake.Identity {
			r.failure = errOtherFirmware
		}
		r.newHandshake.Store(true)
	case strings.HasPrefix(text, codec.UpdaterPrompt) || text == codec.UpdaterReady || text == codec.UpdaterRefusal:
		r.failure = errInUpdater
	default:
		r.host.Event(point.LogEvent(codec.ParseLog(r.secrets.maskLog(text))))
	}
	r.port.Accept(whole)
}
