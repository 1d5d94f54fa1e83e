// Package wire is what adapters share on a byte stream: counting and tracing
// frames, splitting lines, and matching a reply to its request.
package wire

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"sync"
	"time"

	"edgebridge/point"
)

// Show renders a frame for the wire trace, with every secret masked. It also
// gets damaged frames, and may be called from several goroutines.
type Show func(direction point.Direction, frame []byte) string

// Port is one connection to a device.
type Port struct {
	host    point.Host
	conn    io.ReadWriteCloser
	show    Show
	sending sync.Mutex
	opened  time.Time
	// unfinished is when the latest bytes came, unless a frame has ended since.
	unfinished moment

	done chan struct{}
	err  error // why Read ended; set before done is closed
}

// Open dials the device's link, or another TCP port of its host if port is not 0.
// The caller must then run [Port.Read], normally through [point.Host.Go].
func Open(ctx context.Context, host point.Host, port int, show Show) (*Port, error) {
	conn, err := host.Dial(ctx, port)
	if err != nil {
		return nil, err
	}
	return &Port{host: host, conn: conn, show: show, opened: time.Now(), done: make(chan struct{})}, nil
}

// Read passes incoming bytes to feed until the link fails or feed returns an
// error, then closes the port. The bytes are valid only during the call.
func (p *Port) Read(feed func(data []byte) error) error {
	const smallBuffer, largeBuffer = 1 << 10, 64 << 10
	p.err = io.ErrClosedPipe // stands if feed panics
	defer close(p.done)
	defer p.conn.Close()
	buffer := make([]byte, smallBuffer)
	for {
		n, err := p.conn.Read(buffer)
		if n > 0 {
			p.unfinished.mark(p.opened)
			if refusal := feed(buffer[:n]); refusal != nil {
				err = refusal
			}
		}
		if err != nil {
			p.err = err
			return err
		}
		// Only a busy link earns a large buffer.
		if n == len(buffer) && n < largeBuffer {
			buffer = make([]byte, 2*n)
		}
	}
}

// Close closes the connection, which ends Read.
func (p *Port) Close() error { return p.conn.Close() }

// Send writes one frame in one call, and counts and traces it.
func (p *Port) Send(frame []byte) error {
	return p.SendWith(frame, func(w io.Writer) error {
		_, err := w.Write(frame)
		return err
	})
}

// SendWith is like Send, but leaves the writing to write: to pace it, say.
func (p *Port) SendWith(frame []byte, write func(io.Writer) error) error {
	p.sending.Lock()
	defer p.sending.Unlock()
	p.trace(point.Sent, frame, "")
	if err := write(p.conn); err != nil {
		return err
	}
	p.host.CountFrame(point.Sent)
	return nil
}

// Accept counts and traces a valid frame from the device.
func (p *Port) Accept(frame []byte) {
	p.unfinished.clear()
	p.host.CountFrame(point.Received)
	p.trace(point.Received, frame, "")
}

// Reject counts and traces input that had to be skipped.
func (p *Port) Reject(frame []byte, fault point.Fault) {
	p.unfinished.clear()
	p.host.CountFault(fault)
	p.trace(point.Received, frame, fault)
}

// RejectBecause is like Reject, with what is wrong and the likely mistake, such as
// "the checksum is 0xDB30 where 0x30DB is expected, so its bytes are swapped". If the
// link carries only bad frames, users get that as the reason. It must hold no secret.
func (p *Port) RejectBecause(frame []byte, fault point.Fault, detail string) {
	if explainer, ok := p.host.(point.BadFrameExplainer); ok && detail != "" {
		explainer.ExplainBadFrame(detail)
	}
	p.Reject(frame, fault)
}

func (p *Port) trace(direction point.Direction, frame []byte, fault point.Fault) {
	if p.host.Tracing() {
		p.host.Trace(direction, p.show(direction, frame), fault)
	}
}

const maxShownBytes = 400

// ShowText renders text for the trace, shortened and with control bytes escaped.
func ShowText(text string) string {
	shown := strconv.Quote(text[:min(len(text), maxShownBytes)])
	var plain []byte
	for i := 1; i < len(shown)-1; i++ {
		if shown[i] == '\\' {
			if i++; shown[i] != '"' {
				plain = append(plain, '\\')
			}
		}
		plain = append(plain, shown[i])
	}
	return string(plain) + omitted(len(text), maxShownBytes)
}

// ShowHex renders bytes for the trace, shortened.
func ShowHex(frame []byte) string {
	const limit = maxShownBytes / 3
	return fmt.Sprintf("% X", frame[:min(len(frame), limit)]) + omitted(len(frame), limit)
}

// ShowHidden stands in for bytes that cannot be masked with certainty.
func ShowHidden(size int) string { return fmt.Sprintf("(%d bytes that may hold a secret)", size) }

func omitted(size, limit int) string {
	if size <= limit {
		return ""
	}
	return fmt.Sprintf(" … (%d bytes)", size)
}
