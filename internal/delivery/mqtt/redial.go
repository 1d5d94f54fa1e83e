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
	"edgebridge/internal/base/wake"
)

const (
	// briefly is how long a connection lasts if something is throwing us off.
	briefly = 15 * time.Second
	// briefUntilHint such connections in a row suggest a duplicate client id.
	briefUntilHint = 3
	// busyPause is added to the backoff when the broker asks us to slow down.
	busyPause = 2 * time.Second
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

	// brief counts the connections in a row that the broker ended soon.
	brief int
}

// knownBroker is what earlier connections to one URL have shown.
type knownBroker struct {
	options Options
	logged  string // its last trouble
}

// Run connects again and again, with backoff, until ctx ends.
func (r *Redialer) Run(ctx context.Context) {
	urls := r.Options.Config.URLs
	brokers := make([]knownBroker, len(urls))
	for i := range brokers {
		brokers[i].options = r.Options
	}
	var delay backoff.Backoff
	for next, untried := 0, len(urls); ctx.Err() == nil; {
		url, broker := urls[next], &brokers[next]
		var lasted time.Duration
		conn, err := Connect(ctx, url, broker.options)
		if err == nil {
			lasted, err = r.use(conn, url, broker)
			untried = 1
		}
		if ctx.Err() != nil {
			return
		}
		if broker.logged != err.Error() {
			broker.logged = err.Error()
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
			if reason, given := errors.AsType[Reason](err); given && reason.Verdict() == SlowDown {
				_ = wake.Pause(ctx, busyPause) // the loop sees why it was cut short
			}
			delay.Wait(ctx, lasted)
			untried = len(urls)
		}
	}
}

func (r *Redialer) use(conn *Conn, url string, broker *knownBroker) (lasted time.Duration, err error) {
	r.Logger.Info("connected to the broker", "url", url, "mqtt", conn.Limits.Version)
	broker.logged, broker.options.spoke = "", conn.Limits.Version
	start := time.Now()
	err = r.Use(conn, url)
	conn.Close()
	if lasted = time.Since(start); errors.Is(err, ErrProvoked) {
		lasted = briefly
	}
	// Most brokers count only whole packets as a sign of life, and so time us out
	// during one that takes longer than the keep-alive.
	if t := &conn.timing; t.silence(time.Now()) >= t.keepAlive && conn.silentFor == 0 {
		broker.options.extraKeepAlive = max(broker.options.extraKeepAlive, t.crossing())
	}
	if r.brief++; lasted >= briefly || !ClosedByPeer(err) {
		r.brief = 0
	} else if r.brief >= briefUntilHint {
		err = fmt.Errorf("%w %d times in a row soon after accepting it; is another client using the same client id? Give each gateway its own gateway name or mqtt.client_id. If not, the broker may object to a topic or to the size of a message", err, r.brief)
	}
	return lasted, err
}

// ClosedByPeer reports whether the broker ended a connection without saying why.
func ClosedByPeer(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}
