package simulator

import (
	"bufio"
	"context"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/fxamacker/cbor/v2"

	"edgebridge/internal/sim"
)

// handler is how a device talks in one mode. answer and report run under the
// device's lock and return the bytes to send; report also says when it is next due.
type handler struct {
	split  bufio.SplitFunc
	answer func(request string) string
	report func() (string, time.Duration)
}

func (d *state) device(h handler, options string) sim.Device {
	return sim.Device{
		Serve: d.serve(h), Calls: d.count(&d.calls), Changes: d.count(&d.changes), Habits: d.habits,
		Options: func(map[string]int) string { return "{" + options + "}" },
	}
}

func (d *state) serve(h handler) sim.Serve {
	return func(ctx context.Context, conn io.ReadWriteCloser) {
		out := d.startSending(ctx, conn, h.report)
		defer out.stop()
		requests := bufio.NewScanner(conn)
		requests.Split(h.split)
		for requests.Scan() && out.send(func() string { return h.answer(requests.Text()) }) {
		}
	}
}

// sender is the device's side of one connection, which answers and reports share.
type sender struct {
	device  *state
	conn    io.Writer
	sending sync.Mutex
	cancel  context.CancelFunc
	workers sync.WaitGroup
}

// startSending sends reports until the sender is stopped.
func (d *state) startSending(ctx context.Context, conn io.Writer, report func() (string, time.Duration)) *sender {
	s := &sender{device: d, conn: conn}
	ctx, s.cancel = context.WithCancel(ctx)
	s.workers.Go(func() {
		for wait := time.Second; ; {
			select {
			case <-ctx.Done():
				return
			case <-time.After(wait):
			}
			s.send(func() (text string) {
				text, wait = report()
				return text
			})
		}
	})
	return s
}

func (s *sender) stop() {
	s.cancel()
	s.workers.Wait()
}

// send runs produce under the device's lock, and reports whether the connection still works.
func (s *sender) send(produce func() string) bool {
	s.sending.Lock()
	defer s.sending.Unlock()
	s.device.mu.Lock()
	text := produce()
	s.device.mu.Unlock()
	if text == "" {
		return true
	}
	_, err := io.WriteString(s.conn, text)
	return err == nil
}

// scanTyped splits lines as a UART's firmware does, where a backspace erases the byte before it.
func scanTyped(data []byte, atEOF bool) (int, []byte, error) {
	advance, typed, err := bufio.ScanLines(data, atEOF)
	line := typed[:0]
	for _, c := range typed {
		if c != '\b' {
			line = append(line, c)
		} else if len(line) > 0 {
			line = line[:len(line)-1]
		}
	}
	return advance, line, err
}

var (
	escaper   = strings.NewReplacer("\n", "\xce\xca", "\r", "\xce\xcd", "\xce", "\xce\xcf")
	unescaper = strings.NewReplacer("\xce\xca", "\n", "\xce\xcd", "\r", "\xce\xcf", "\xce", "\r", "")
)

// framed gives a handler of bare binary messages its framing. itemsAfter returns
// how many CBOR items follow a request's code, and 0 if the byte is no code.
func framed(bare handler, framing string, itemsAfter func(code byte) int) handler {
	if framing == framingPlain {
		bare.split = splitPlain(itemsAfter)
		return bare
	}
	frame := func(message string) string {
		if message == "" {
			return ""
		}
		return "\n" + escaper.Replace(message) + "\n"
	}
	return handler{
		split: bufio.ScanLines,
		answer: func(line string) string {
			if request := unescaper.Replace(line); request != "" && itemsAfter(request[0]) > 0 {
				return frame(bare.answer(request))
			}
			return ""
		},
		report: func() (string, time.Duration) {
			message, wait := bare.report()
			return frame(message), wait
		},
	}
}

func splitPlain(itemsAfter func(code byte) int) bufio.SplitFunc {
	return func(data []byte, _ bool) (int, []byte, error) {
		for start, code := range data {
			rest, err := data[start+1:], error(nil)
			for i := 0; i < itemsAfter(code) && err == nil; i++ {
				rest, err = cbor.UnmarshalFirst(rest, new(cbor.RawMessage))
			}
			if end := len(data) - len(rest); err == nil && itemsAfter(code) > 0 {
				return end, data[start:end], nil
			} else if isShort(err) && len(data)-start < bufferBytes {
				return start, nil, nil
			}
		}
		return len(data), nil, nil
	}
}
