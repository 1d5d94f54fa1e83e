package wire

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

const deviceTimeout = 2 * time.Second

// countingHost dials one connection in memory, and records what is counted.
type countingHost struct {
	point.Host
	conn net.Conn

	mu       sync.Mutex
	requests []time.Duration
	faults   []point.Fault
}

func (h *countingHost) Dial(context.Context, int) (io.ReadWriteCloser, error) { return h.conn, nil }
func (*countingHost) Settings() point.Settings                                { return point.Settings{Timeout: deviceTimeout} }
func (*countingHost) Tracing() bool                                           { return false }
func (*countingHost) CountFrame(point.Direction)                              {}

func (h *countingHost) CountRequest(took time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.requests = append(h.requests, took)
}

func (h *countingHost) CountFault(fault point.Fault) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.faults = append(h.faults, fault)
}

func (h *countingHost) counted() string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return fmt.Sprint(h.requests, h.faults)
}

// fragment is a piece of input that ends no frame.
const fragment = "…"

// testLink is an exchange whose device the test plays. The reply to a request is its own text.
type testLink struct {
	*Exchange[string]
	t      *testing.T
	host   *countingHost
	device net.Conn
	// sent is all that the device got, and unmatched each reply that Offer refused.
	sent, unmatched testkit.Output
}

func onLink(t *testing.T, test func(*testing.T, *testLink)) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		l := &testLink{t: t, host: &countingHost{conn: near}, device: far}
		port, err := Open(t.Context(), l.host, 0, nil)
		testkit.Must(t, err)
		l.Exchange = NewExchange[string](port)
		var running sync.WaitGroup
		defer running.Wait()
		defer port.Close()
		running.Go(func() { _, _ = io.Copy(&l.sent, far) })
		running.Go(func() {
			_ = port.Read(func(data []byte) error {
				if string(data) == fragment {
					return nil
				}
				if port.Accept(data); !l.Offer(string(data)) {
					_, _ = l.unmatched.Write(data)
				}
				return nil
			})
		})
		test(t, l)
	})
}

// reply sends text from the device, and returns when all that it causes has happened.
func (l *testLink) reply(text string) {
	_, err := io.WriteString(l.device, text)
	testkit.Must(l.t, err)
	synctest.Wait()
}

type result struct {
	reply string
	err   error
}

// ask starts a request, and returns when it can get no further.
func (l *testLink) ask(ctx context.Context, text string) <-chan result {
	done := make(chan result, 1)
	go func() {
		reply, err := l.Ask(ctx, []byte(text), is(text))
		done <- result{reply, err}
	}()
	synctest.Wait()
	return done
}

func is(want string) func(string) bool { return func(reply string) bool { return reply == want } }

func sendNothing() error { return nil }

func TestOnlyTheMatchingReplyAnswersAndOnlyOnce(t *testing.T) {
	onLink(t, func(t *testing.T, l *testLink) {
		l.reply("early ")
		asked := l.ask(t.Context(), "a")
		l.reply("other ")
		<-time.After(time.Second)
		l.reply("a")
		l.reply("a")
		testkit.Equal(t, "result", <-asked, result{reply: "a"})
		testkit.Equal(t, "unmatched", l.unmatched.String(), "early other a")
		testkit.Equal(t, "counted", l.host.counted(), "[1s] []")
	})
}

func TestAReplyDuringTheSendIsKeptAndItsRepeatRefused(t *testing.T) {
	onLink(t, func(t *testing.T, l *testLink) {
		reply, err := l.AskWith(t.Context(), time.Second, func() error {
			l.reply("a")
			l.reply("a")
			return nil
		}, is("a"))
		testkit.Equal(t, "result", result{reply, err}, result{reply: "a"})
		testkit.Equal(t, "unmatched", l.unmatched.String(), "a")
	})
}

func TestSilenceTimesOutWhateverElseArrives(t *testing.T) {
	onLink(t, func(t *testing.T, l *testLink) {
		start, asked := time.Now(), l.ask(t.Context(), "a")
		<-time.After(time.Second)
		l.reply("other")
		err := (<-asked).err
		testkit.Equal(t, "waited", time.Since(start), deviceTimeout)
		testkit.Equal(t, "code", point.CodeOf(err), point.CodeTimeout)
		testkit.Contains(t, err.Error(), "within 2s")

		_, err = l.AskWith(t.Context(), time.Minute, sendNothing, is("b"))
		testkit.Equal(t, "waited with a timeout of its own", time.Since(start), deviceTimeout+time.Minute)
		testkit.Contains(t, err.Error(), "within 1m0s")
		testkit.Equal(t, "counted", l.host.counted(), "[] [timeout timeout]")
	})
}

func TestAnAnswerMayKeepArrivingForFiveTimeouts(t *testing.T) {
	for name, arrive := range map[string]func(*testLink){
		"one frame":      func(l *testLink) { l.reply(fragment) },
		"several frames": func(l *testLink) { l.reply("part"); l.StillArriving() },
	} {
		for seconds, want := range map[int]string{3: "5s the device did not answer", 20: "10s the device was still sending after 10s"} {
			t.Run(fmt.Sprint(name, " for ", seconds), func(t *testing.T) {
				onLink(t, func(t *testing.T, l *testLink) {
					start, asked := time.Now(), l.ask(t.Context(), "a")
					for i := 0; i < seconds && len(asked) == 0; i++ {
						<-time.After(time.Second)
						arrive(l)
					}
					err := (<-asked).err
					testkit.Contains(t, fmt.Sprint(time.Since(start), " ", err), want)
				})
			})
		}
	}
}

func TestALateReplyAnswersNothing(t *testing.T) {
	onLink(t, func(t *testing.T, l *testLink) {
		<-l.ask(t.Context(), "a")
		l.reply("a")
		next := l.ask(t.Context(), "b")
		l.reply("a")
		l.reply("b")
		testkit.Equal(t, "the next result", <-next, result{reply: "b"})
		testkit.Equal(t, "unmatched", l.unmatched.String(), "aa")
	})
}

func TestRequestsTakeTurnsAndEachGetsItsWholeTimeout(t *testing.T) {
	onLink(t, func(t *testing.T, l *testLink) {
		first, second := l.ask(t.Context(), "a"), l.ask(t.Context(), "b")
		l.reply("b")
		testkit.Equal(t, "sent while the first waits", l.sent.String(), "a")
		testkit.Equal(t, "the first", point.CodeOf((<-first).err), point.CodeTimeout)
		<-time.After(deviceTimeout - time.Millisecond)
		l.reply("b")
		testkit.Equal(t, "the second", <-second, result{reply: "b"})
		testkit.Equal(t, "sent", l.sent.String(), "ab")
		testkit.Equal(t, "counted", l.host.counted(), "[1.999s] [timeout]")
	})
}

func TestACancelledRequestEndsAtOnceAndIsNotSentLater(t *testing.T) {
	onLink(t, func(t *testing.T, l *testLink) {
		start, cause := time.Now(), errors.New("stopping")
		activeCtx, cancelActive := context.WithCancelCause(t.Context())
		queuedCtx, cancelQueued := context.WithCancelCause(t.Context())
		active, queued := l.ask(activeCtx, "a"), l.ask(queuedCtx, "b")
		cancelQueued(cause)
		testkit.Equal(t, "waiting for its turn", <-queued, result{err: cause})
		cancelActive(cause)
		testkit.Equal(t, "waiting for its reply", <-active, result{err: cause})
		for range 50 { // select picks at random between a free turn and the cancellation
			testkit.Equal(t, "cancelled beforehand", <-l.ask(activeCtx, "c"), result{err: cause})
		}
		next := l.ask(t.Context(), "d")
		l.reply("d")
		testkit.Equal(t, "the next", <-next, result{reply: "d"})
		testkit.Equal(t, "sent", l.sent.String(), "ad")
		testkit.Equal(t, "waited", time.Since(start), 0)
		testkit.Equal(t, "counted", l.host.counted(), "[0s] []")
	})
}

func TestALostLinkEndsEveryRequestAtOnce(t *testing.T) {
	onLink(t, func(t *testing.T, l *testLink) {
		start, active, queued := time.Now(), l.ask(t.Context(), "a"), l.ask(t.Context(), "b")
		l.device.Close()
		testkit.Equal(t, "the one that was sent", <-active, result{err: io.EOF})
		testkit.Equal(t, "the one that could not be sent", <-queued, result{err: io.ErrClosedPipe})
		testkit.Equal(t, "waited", time.Since(start), 0)
		testkit.Equal(t, "counted", l.host.counted(), "[] []")
	})
}

func TestAReplyJustBeforeTheLinkClosesCounts(t *testing.T) {
	for range 50 { // select picks at random between the reply and the closed link
		onLink(t, func(t *testing.T, l *testLink) {
			reply, err := l.AskWith(t.Context(), time.Second, func() error {
				l.reply("a")
				l.device.Close()
				synctest.Wait()
				return nil
			}, is("a"))
			testkit.Equal(t, "result", result{reply, err}, result{reply: "a"})
		})
	}
}

func TestAFailedSendAwaitsNothing(t *testing.T) {
	onLink(t, func(t *testing.T, l *testLink) {
		_, err := l.AskWith(t.Context(), time.Second, func() error { return io.ErrShortWrite }, is("a"))
		testkit.Equal(t, "error", err, io.ErrShortWrite)
		l.reply("a")
		testkit.Equal(t, "unmatched", l.unmatched.String(), "a")
	})
}

func TestTryTakesSilenceAsAnAnswerButNotALostLink(t *testing.T) {
	onLink(t, func(t *testing.T, l *testLink) {
		try := func(meanwhile func()) string {
			start := time.Now()
			reply, answered, err := l.Try(t.Context(), time.Second, func() error {
				meanwhile()
				return nil
			}, is("a"))
			return fmt.Sprintf("%q %t %v %s", reply, answered, err, time.Since(start))
		}
		testkit.Equal(t, "silence", try(func() {}), `"" false <nil> 1s`)
		testkit.Equal(t, "a reply", try(func() { l.reply("a") }), `"a" true <nil> 0s`)
		testkit.Equal(t, "a lost link", try(func() { l.device.Close() }), `"" false EOF 0s`)
		testkit.Equal(t, "counted", l.host.counted(), "[] []")
	})
}

func TestFailuresGetTheCodeThatTellsUsersWhatChanged(t *testing.T) {
	unconfirmed := Unconfirmed(point.Errorf(point.CodeRejected, "no"))
	testkit.Equal(t, "a refused read-back", point.CodeOf(unconfirmed), point.CodeTimeout)
	testkit.Contains(t, unconfirmed.Error(), "could not be read back: no")
	testkit.Equal(t, "a lost link", Unconfirmed(io.EOF), io.EOF)
	testkit.Equal(t, "a bad value", point.CodeOf(Invalid(io.EOF)), point.CodeInvalidValue)
	testkit.Must(t, errors.Join(Unconfirmed(nil), Invalid(nil)))
}
