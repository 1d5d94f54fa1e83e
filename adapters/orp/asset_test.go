package orp

import (
	"context"
	"io"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/adapters/orp/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// asset is a scripted asset on a line to the real bridge. Its packets are
// written without their sequence, and times read as "T_".
type asset struct {
	*bridgetest.Rig
	t     testing.TB
	at    bool
	lines chan io.ReadWriteCloser
	line  io.ReadWriteCloser
	heard chan string
	// wire is every byte that the bridge has sent.
	wire testkit.Output
	// notices came unasked, and have not been looked at.
	notices []string
}

// startAsset returns once the bridge has sent its SYN.
func startAsset(t testing.TB, setup bridgetest.Setup) *asset {
	t.Helper()
	a := startSilently(t, setup)
	a.reconnect()
	return a
}

func startSilently(t testing.TB, setup bridgetest.Setup) *asset {
	t.Helper()
	// The fake clock starts in 2000, when the times in the captures would be in the future.
	<-time.After(time.Until(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)))
	a := &asset{t: t, at: strings.Contains(setup.Keys, "framing: at"), lines: make(chan io.ReadWriteCloser, 16), heard: make(chan string, 1<<14)}
	setup.Protocol = Protocol()
	setup.Serve = func(_ context.Context, conn io.ReadWriteCloser) {
		a.lines <- conn
		simulator.Read(io.TeeReader(conn, &a.wire), a.at, func(packet string) { a.heard <- packet })
	}
	a.Rig = bridgetest.Start(t, setup)
	return a
}

// online starts an asset that has accepted the sync and made these requests.
func online(t *testing.T, keys string, requests ...string) *asset {
	t.Helper()
	return startAsset(t, bridgetest.Setup{Keys: keys}).sync().must(requests...)
}

func (a *asset) reconnect() {
	a.t.Helper()
	a.line = within(a.t, "a connection", a.lines)
	a.notices = nil
	// A restored sensor's poll may come before the SYN.
	for !a.at {
		packet := a.next()
		if packet[0] == codec.Syn {
			break
		}
		a.notices = append(a.notices, plain(packet))
	}
}

func (a *asset) sync() *asset {
	a.send("z1")
	a.WaitOnline()
	return a
}

func within[T any](t testing.TB, what string, values <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-values:
	case <-time.After(testkit.Patience):
		t.Fatalf("gave up waiting for %s", what)
	}
	return value
}

func (a *asset) next() string { a.t.Helper(); return within(a.t, "a packet", a.heard) }

func (a *asset) write(bytes string) {
	a.t.Helper()
	_, err := io.WriteString(a.line, bytes)
	testkit.Must(a.t, err)
}

func (a *asset) send(packet string) {
	a.t.Helper()
	a.write(simulator.Encode(packet[:2]+"01"+packet[2:], a.at))
}

var timeField = regexp.MustCompile(`^T\d{10}\.\d{6}`)

func plain(packet string) string { return packet[:2] + timeField.ReplaceAllString(packet[4:], "T_") }

func isNotice(packet string) bool { return strings.ContainsAny(packet[:1], "cbYTL") }

// response returns the next one whole, and puts notices aside.
func (a *asset) response() string {
	a.t.Helper()
	for {
		packet := a.next()
		if !isNotice(packet) {
			return packet
		}
		a.notices = append(a.notices, plain(packet))
	}
}

func (a *asset) ask(request, want string) {
	a.t.Helper()
	a.send(request)
	if got := plain(a.response()); got != want {
		a.t.Errorf("%.90q got %.90q, want %.90q", request, got, want)
	}
}

func (a *asset) must(requests ...string) *asset {
	a.t.Helper()
	for _, request := range requests {
		a.ask(request, strings.ToLower(request[:1])+"@")
	}
	return a
}

func (a *asset) notice() string {
	a.t.Helper()
	if len(a.notices) == 0 {
		return plain(a.next())
	}
	first := a.notices[0]
	a.notices = a.notices[1:]
	return first
}

func (a *asset) expect(want string) { a.t.Helper(); testkit.Equal(a.t, "notice", a.notice(), want) }

// drain returns once the bridge has dealt with all that was sent.
func (a *asset) drain() { a.t.Helper(); a.ask("X.", "?R") }

// expectNothing also lets the bridge's periodic checks run first.
func (a *asset) expectNothing() {
	a.t.Helper()
	a.drain()
	a.WaitOnline().Get("").OK()
	if a.drain(); len(a.notices) > 0 {
		a.t.Errorf("the bridge sent %.90q", a.notices)
	}
	a.notices = nil
}

// answer runs a command, expects a call, sends the replies and returns the result.
func (a *asset) answer(verb point.Verb, path, input, call string, replies ...string) point.Result {
	a.t.Helper()
	results := a.Submit(verb, path, input)
	a.expect(call)
	for _, reply := range replies {
		if reply[0] == codec.PushRequest {
			a.must(reply)
		} else {
			a.send(reply)
		}
	}
	return within(a.t, "a result", results)
}

// summary writes a result as "<error code or ok> <value> <acknowledged>", without what is absent.
func summary(result point.Result) string {
	text := "ok"
	if result.Err != nil {
		text = string(result.Err.Code)
	}
	if result.HasValue {
		text += " " + result.Value.String()
	}
	if result.Acknowledged != nil {
		text += map[bool]string{true: " acknowledged", false: " unacknowledged"}[*result.Acknowledged]
	}
	return text
}

func (a *asset) set(path, input, call, want string, replies ...string) {
	a.t.Helper()
	testkit.Equal(a.t, "result of setting "+path, summary(a.answer(point.VerbSet, path, input, call, replies...)), want)
}

func (a *asset) waitGone(path string) {
	a.t.Helper()
	testkit.WaitFor(a.t, path+" to go", func() bool { return !a.HasPoint(path) })
}

func (a *asset) wantValues(path, want string) {
	a.t.Helper()
	testkit.Equal(a.t, "values of "+path, strings.Join(a.Values(path), " "), want)
}

// longTimeout makes a timeout, which no test waits for, longer than any load can explain.
const longTimeout = "timeout: 40s"

// onFakeClock runs a subtest on a clock that moves only while all its goroutines
// wait, so that a busy machine cannot cause a timeout.
func onFakeClock(test func(*testing.T)) func(*testing.T) {
	return func(t *testing.T) { synctest.Test(t, test) }
}
