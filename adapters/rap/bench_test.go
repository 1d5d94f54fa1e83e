package rap

import (
	"context"
	"io"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	withLogin = "options: {login: oper, password: " + simPassword + "}"
	withAft   = "options: {login: oper, password: " + simPassword + ", nodes: [{name: aft, id: 103000a11}]}"
	toAft     = "&:103000a11"
	// shortTimeout is for tests that wait for timeouts.
	shortTimeout = "timeout: 400ms, "
)

// device answers a line as the simulator would.
type device func(line string) string

// meddler stands in for the device, under the network's lock.
type meddler func(line string, answer device) string

// bench is a simulated network whose requests are recorded and whose replies a test can change.
type bench struct {
	*simNetwork
	t        *testing.T
	meddle   meddler
	requests []string
	dataDir  string
}

func newBench(t *testing.T, network *simNetwork, meddle meddler) *bench {
	return &bench{simNetwork: network, t: t, meddle: meddle}
}

func (b *bench) start(keys string) *bridgetest.Rig {
	b.t.Helper()
	return bridgetest.Start(b.t, bridgetest.Setup{Protocol: Protocol(), Keys: keys, DataDir: b.dataDir, Serve: func(ctx context.Context, conn io.ReadWriteCloser) {
		b.serveWith(ctx, conn, func(c *simConnection, line string) string {
			if b.requests = append(b.requests, line); b.meddle != nil {
				return b.meddle(line, c.answer)
			}
			return c.answer(line)
		})
	}}).WaitOnline()
}

// startBoat returns once all the texts have been read.
func startBoat(t *testing.T, network *simNetwork, keys string) (*bench, *bridgetest.Rig) {
	t.Helper()
	t.Parallel()
	b := newBench(t, network, nil)
	rig := b.start(keys)
	b.waitSent("$+?D::f_login", 1)
	return b, rig
}

func (b *bench) with(change func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	change()
}

func (b *bench) setMeddler(meddle meddler) { b.with(func() { b.meddle = meddle }) }

// answerWith replaces the replies to requests that hold the text, which then do not reach the device.
func (b *bench) answerWith(text, replies string) {
	b.setMeddler(func(line string, answer device) string {
		if strings.Contains(line, text) {
			return replies
		}
		return answer(line)
	})
}

// sent returns the requests that hold the text.
func (b *bench) sent(text string) (lines []string) {
	b.with(func() {
		lines = slices.DeleteFunc(slices.Clone(b.requests), func(line string) bool { return !strings.Contains(line, text) })
	})
	return lines
}

func (b *bench) waitSent(text string, n int) {
	b.t.Helper()
	testkit.WaitFor(b.t, "requests with "+text, func() bool { return len(b.sent(text)) >= n })
}

// sealed adds the CRC and the line end to a packet, with or without a header.
func sealed(text string) string {
	_, packet, _ := strings.Cut(text, "$")
	return text + simCRC("$"+packet) + "\n"
}

// reworded changes the packets of a reply and seals them again.
func reworded(replies string, oldNew ...string) (changed string) {
	for line := range strings.Lines(replies) {
		changed += sealed(strings.NewReplacer(oldNew...).Replace(line[:len(line)-5]))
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

func wantDeviceCode(t *testing.T, result bridgetest.Result, want status) {
	t.Helper()
	testkit.Equal(t, "device code", statusOf(result.Err), want)
}
