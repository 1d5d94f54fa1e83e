package thingset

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

// simVoice is how a device talks in one mode. answer and report run under the
// device's lock and return the bytes to send; report also says when it is next due.
type simVoice struct {
	split  bufio.SplitFunc
	answer func(request string) string
	report func() (string, time.Duration)
}

func (d *simDevice) device(voice simVoice, options string) sim.Device {
	return sim.Device{
		Serve: d.serve(voice), Calls: d.count(&d.calls), Changes: d.count(&d.changes),
		Options: func(map[string]int) string { return "{" + options + "}" },
	}
}

func (d *simDevice) serve(voice simVoice) sim.Serve {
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
					text, wait = voice.report()
					return text
				})
			}
		})
		requests := bufio.NewScanner(conn)
		requests.Split(voice.split)
		for requests.Scan() && send(func() string { return voice.answer(requests.Text()) }) {
		}
	}
}

var (
	simEscaper   = strings.NewReplacer("\n", "\xce\xca", "\r", "\xce\xcd", "\xce", "\xce\xcf")
	simUnescaper = strings.NewReplacer("\xce\xca", "\n", "\xce\xcd", "\r", "\xce\xcf", "\xce", "\r", "")
)

// framed gives a voice of bare binary messages its framing. itemsAfter returns
// how many CBOR items follow a request's code, and 0 if the byte is no code.
func framed(bare simVoice, framing string, itemsAfter func(code byte) int) simVoice {
	if framing == framingPlain {
		bare.split = splitPlain(itemsAfter)
		return bare
	}
	frame := func(message string) string {
		if message == "" {
			return ""
		}
		return "\n" + simEscaper.Replace(message) + "\n"
	}
	return simVoice{
		split: bufio.ScanLines,
		answer: func(line string) string {
			if request := simUnescaper.Replace(line); request != "" && itemsAfter(request[0]) > 0 {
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
			} else if isShort(err) && len(data)-start < simBufferBytes {
				return start, nil, nil
			}
		}
		return len(data), nil, nil
	}
}
