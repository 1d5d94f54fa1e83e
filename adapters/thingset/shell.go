package thingset

import (
	"cmp"
	"context"
	"errors"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/codec/shell"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

const (
	// burstBytes is half of the shell's receive ring, which loses what does not fit.
	burstBytes = 32
	// burstPause paces a shell whose echo is off.
	burstPause = 20 * time.Millisecond
	// shellProbe has an answer, "not found", that no other probe has.
	shellProbe = "?_sync"
)

var errNoEcho = point.Errorf(point.CodeTimeout, "the device's shell did not echo it correctly")

// shellLink types requests into a Zephyr shell.
type shellLink struct {
	*connection
	// command is empty for a shell on which thingset is selected and must stay so.
	command string
	// unclean means that the last request failed, so something may be left on the line.
	unclean bool
	// received is signalled after each read.
	received chan struct{}

	mu     sync.Mutex
	screen shell.Screen
	echoes bool
}

// probe reports whether the shell passes a request on, and learns its prompt from the echo.
func (l *shellLink) probe(ctx context.Context, keys string) (answered bool, err error) {
	l.expect("")
	send := func() error { return l.port.Send([]byte(keys + l.command + shellProbe + "\n")) }
	_, answered, err = l.exchange.Try(ctx, l.host.Settings().Timeout, send, func(m codec.Message) bool { return m.Status == codec.StatusNotFound })
	return answered, err
}

// learnEcho probes until an echo comes whole. A busy log can land in several in a row,
// and a shell that passed for one without echo would have its lines entered unchecked.
func (l *shellLink) learnEcho(ctx context.Context, keys string) (found bool, err error) {
	const mostProbes = 10
	found, err = l.probe(ctx, keys)
	for probes, answered := 1, found; answered && !l.knowsEcho() && probes < mostProbes; probes++ {
		answered, err = l.probe(ctx, keys)
	}
	return found, err
}

// knowsEcho reports whether the probe has been seen after a prompt.
func (l *shellLink) knowsEcho() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.screen.Prompt != ""
}

// expect starts a line, and reports whether the shell will echo it.
func (l *shellLink) expect(line string) (echoes bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.echoes {
		line = ""
	}
	l.screen.Expect(line)
	return l.echoes
}

// ask is [wire.Exchange.Ask] through the shell. The trace shows the request
// without the shell's quoting, in which its secrets can be found.
func (l *shellLink) ask(ctx context.Context, frame []byte, match func(codec.Message) bool) (codec.Message, error) {
	line, err := shell.Line(l.command, strings.TrimSuffix(string(frame), "\n"))
	if err != nil {
		return codec.Message{}, wire.Invalid(err)
	}
	var entered atomic.Bool
	m, err := l.exchange.AskWith(ctx, l.host.Settings().Timeout, func() error {
		return l.port.SendWith(append([]byte(l.command), frame...), func(w io.Writer) error {
			if err := l.typeLine(ctx, w, line); err != nil {
				return err
			}
			entered.Store(true)
			_, err := io.WriteString(w, "\n")
			return err
		})
	}, func(m codec.Message) bool { return entered.Load() && match(m) })
	l.unclean = err != nil
	return m, err
}

// typeLine returns nil once the shell holds exactly the line. One that has lost
// a character would still run, and could write another value.
func (l *shellLink) typeLine(ctx context.Context, w io.Writer, line string) error {
	echoes, keys := l.expect(line), ""
	if l.unclean && echoes && l.command != "" {
		keys = shell.Abandon + shell.Deselect
	} else if l.unclean && echoes {
		keys = shell.Abandon
	}
	for typed := 0; typed < len(line); keys = "" {
		burst := line[typed:min(typed+burstBytes, len(line))]
		typed += len(burst)
		_, err := io.WriteString(w, keys+burst)
		if err == nil && echoes {
			err = l.awaitEcho(ctx, typed)
		} else if err == nil {
			err = wake.Pause(ctx, burstPause)
		}
		if errors.Is(err, errNoEcho) {
			// Leave nothing for the next line end to run, whoever sends it.
			_, writeErr := io.WriteString(w, shell.Abandon)
			return cmp.Or(writeErr, err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// awaitEcho waits until so many characters are shown, for as long as the echo keeps growing.
func (l *shellLink) awaitEcho(ctx context.Context, typed int) error {
	const mostTimeouts = 5
	timeout := l.host.Settings().Timeout
	stalled, limit := time.NewTimer(timeout), time.Now().Add(mostTimeouts*timeout)
	defer stalled.Stop()
	for most := 0; ; {
		l.mu.Lock()
		shown := l.screen.Shown()
		l.mu.Unlock()
		if shown >= typed {
			return nil
		} else if shown > most {
			most = shown
			stalled.Reset(min(timeout, time.Until(limit)))
		}
		select {
		case <-l.received:
		case <-stalled.C:
			return errNoEcho
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// outputIn returns what is neither prompt nor echo in a received line.
func (l *shellLink) outputIn(row []byte) []byte {
	l.mu.Lock()
	if !l.detected.Load() && l.screen.Prompt == "" {
		if prompt, isProbe := strings.CutSuffix(codec.WithoutEscapes(string(row)), l.command+shellProbe); isProbe && !codec.IsConsoleLine(prompt) {
			l.screen.Prompt, l.echoes = prompt, true
		}
	}
	output, garbled := l.screen.Row(string(row))
	l.mu.Unlock()
	if garbled {
		l.port.Reject([]byte("(a garbled echo)"), point.FaultFraming)
	}
	return []byte(output)
}

// noteReceived follows an echo that has no line end yet.
func (l *shellLink) noteReceived(data []byte) {
	l.mu.Lock()
	l.screen.Received(data)
	l.mu.Unlock()
	select {
	case l.received <- struct{}{}:
	default:
	}
}
