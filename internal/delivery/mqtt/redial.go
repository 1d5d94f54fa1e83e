package mqtt

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"syscall"
	"time"

	"edgebridge/internal/base/backoff"
)

const (
	// briefly is how long a connection lasts if something is throwing us off.
	briefly = 15 * time.Second
	// briefUntilHint such connections in a row suggest a duplicate client id.
	briefUntilHint = 3
)

// ErrProvoked is how Use says that the cause of a hang-up has been found and
// removed, so there is no need to back off.
var ErrProvoked = errors.New("the broker hung up on a message")

// ErrMoveOn is how Use asks for the next broker instead of the first.
var ErrMoveOn = errors.New("leaving this broker")

// Redialer keeps a connection to one of the configured brokers, trying them in
// order. A working connection is kept even if an earlier broker comes back.
type Redialer struct {
	Logger  *slog.Logger
	Options Options
	// Use works with a connection until it ends, and returns why.
	Use func(conn *Conn, url string) error
	// Failed, if set, is told of each failed attempt and lost connection.
	Failed func(err error)
}

// Run connects again and again, with backoff, until ctx ends.
func (r *Redialer) Run(ctx context.Context) {
	urls := r.Options.Config.URLs
	var delay backoff.Backoff
	logged := map[string]string{} // the last trouble of each URL
	brief, untried := 0, len(urls)
	for next := 0; ctx.Err() == nil; {
		url := urls[next]
		var lasted time.Duration
		conn, err := Connect(ctx, url, r.Options)
		if err == nil {
			r.Logger.Info("connected to the broker", "url", url)
			delete(logged, url)
			start := time.Now()
			err = r.Use(conn, url)
			conn.Close()
			if lasted, untried = time.Since(start), 1; errors.Is(err, ErrProvoked) {
				lasted = briefly
			}
			if brief++; lasted >= briefly || !ClosedByPeer(err) {
				brief = 0
			} else if brief >= briefUntilHint {
				err = fmt.Errorf("%w %d times in a row soon after accepting it; is another client using the same client id? Give each gateway its own gateway name or mqtt.client_id", err, brief)
			}
		}
		if ctx.Err() != nil {
			return
		}
		if logged[url] != err.Error() {
			logged[url] = err.Error()
			r.Logger.Warn("no connection to the broker", "url", url, "reason", err)
		}
		if r.Failed != nil {
			r.Failed(err)
		}
		if next = (next + 1) % len(urls); lasted >= briefly && !errors.Is(err, ErrMoveOn) {
			next = 0
		}
		// Other brokers are tried at once; the pause comes after each round.
		if untried--; untried == 0 {
			delay.Wait(ctx, lasted)
			untried = len(urls)
		}
	}
}

// ClosedByPeer reports whether the broker ended a connection without saying why.
func ClosedByPeer(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}
