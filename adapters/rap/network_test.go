package rap

import (
	"context"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/adapters/rap/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	withLogin = "options: {login: oper, password: " + simulator.Password + "}"
	withAft   = "options: {login: oper, password: " + simulator.Password + ", nodes: [{name: aft, id: 103000a11}]}"
	toAft     = "&:103000a11"
	// shortTimeout is for tests that wait for timeouts.
	shortTimeout = "timeout: 400ms, "
)

// device answers a line as the simulator would.
type device func(line string) string

// interceptor answers in place of the device, under the network's lock.
type interceptor func(line string, answer device) string

// testNetwork is a simulated network whose requests are recorded and whose replies a test can change.
type testNetwork struct {
	*simulator.Network
	t         *testing.T
	intercept interceptor
	requests  []string
	dataDir   string
}

func newTestNetwork(t *testing.T, network *simulator.Network, intercept interceptor) *testNetwork {
	return &testNetwork{Network: network, t: t, intercept: intercept}
}

func (b *testNetwork) start(keys string) *bridgetest.Rig {
	b.t.Helper()
	return b.connect(keys).WaitOnline()
}

func (b *testNetwork) connect(keys string) *bridgetest.Rig {
	b.t.Helper()
	return bridgetest.Start(b.t, bridgetest.Setup{Protocol: Protocol(), Keys: keys, DataDir: b.dataDir, Serve: func(ctx context.Context, conn io.ReadWriteCloser) {
		b.ServeWith(ctx, conn, func(line string, answer func(string) string) string {
			if b.requests = append(b.requests, line); b.intercept != nil {
				return b.intercept(line, answer)
			}
			return answer(line)
		})
	}})
}

// startBoat returns once all the texts have been read.
func startBoat(t *testing.T, network *simulator.Network, keys string) (*testNetwork, *bridgetest.Rig) {
	t.Helper()
	b := newTestNetwork(t, network, nil)
	rig := b.start(keys)
	b.waitSent("$+?D::f_login", 1)
	return b, rig
}

func (b *testNetwork) setInterceptor(intercept interceptor) {
	b.Locked(func() { b.intercept = intercept })
}

// answerWith replaces the replies to requests that hold the text, which then do not reach the device.
func (b *testNetwork) answerWith(text, replies string) {
	b.setInterceptor(func(line string, answer device) string {
		if strings.Contains(line, text) {
			return replies
		}
		return answer(line)
	})
}

// sent returns the requests that hold the text.
func (b *testNetwork) sent(text string) (lines []string) {
	b.Locked(func() {
		lines = slices.DeleteFunc(slices.Clone(b.requests), func(line string) bool { return !strings.Contains(line, text) })
	})
	return lines
}

func (b *testNetwork) waitSent(text string, n int) {
	b.t.Helper()
	testkit.WaitFor(b.t, "requests with "+text, func() bool { return len(b.sent(text)) >= n })
}

// reworded changes the packets of a reply and gives them new CRCs.
func reworded(replies string, oldNew ...string) (changed string) {
	for line := range strings.Lines(replies) {
		changed += simulator.WithCRC(strings.NewReplacer(oldNew...).Replace(line[:len(line)-5]))
	}
	return changed
}

// described waits until a point's description, as JSON, holds the parts.
func described(t *testing.T, rig *bridgetest.Rig, path string, parts ...string) {
	t.Helper()
	testkit.WaitFor(t, path+" to have "+strings.Join(parts, " and "), func() bool {
		text := point.Marshal(rig.Point(path)).String()
		return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
	})
}

func wantDeviceCode(t *testing.T, result bridgetest.Result, want codec.Status) {
	t.Helper()
	testkit.Equal(t, "device code", statusOf(result.Err), want)
}

// onFakeClock runs a subtest on a clock that moves only while all its goroutines
// wait, so that a busy machine cannot cause a timeout.
func onFakeClock(test func(*testing.T)) func(*testing.T) {
	return func(t *testing.T) { synctest.Test(t, test) }
}
