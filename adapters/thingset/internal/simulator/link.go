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
		Serve: d.serve(h), Calls: d.count(&d.calls), Changes: d.count(&d.changes),
		Options: func(map[string]int) string { return "{" + options + "}" },
	}
}

func (d *state) serve(h handler) sim.Serve {
	return func(ctx context.Context, conn io.ReadWriteCloser) {
		var sending sync.Mutex
		send := func(produce func() string) bool {
			sending.Lock()
			defer sending.Unlock()
			d.mu.Lock()
			text := produce()
			d.mu.Unlock()
			if text == "" {
				return true
			}
			_, err := io.WriteString(conn, text)
			return err == nil
		}
		ctx, cancel := context.WithCancel(ctx)
		var reporter sync.WaitGroup
		defer reporter.Wait()
		defer cancel()
		reporter.Go(func() {
			for wait := time.Second; ; {
				select {
				case <-ctx.Done():
					return
				case <-time.After(wait):
				}
				send(func() (text string) {
					text, wait = h.report()
					return text
				})
			}
		})
		requests := bufio.NewScanner(conn)
		requests.Split(h.split)
		for requests.Scan() && send(func() string { return h.answer(requests.Text()) }) {
		}
	}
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
