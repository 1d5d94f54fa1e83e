// Package testkit is what tests share: waiting, real brokers, an MQTT client, a
// faulty network and the built binary. Everything talks only to loopback.
package testkit

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"
)

// Patience is how long a test waits for a condition. It is generous, because it
// only ever delays a failure.
const Patience = 45 * time.Second

// Eventually waits until check returns nil, and fails the test with the last error if it never does.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	EventuallyWithin(t, Patience, check)
}

// EventuallyWithin is like Eventually, for work that takes longer.
func EventuallyWithin(t testing.TB, limit time.Duration, check func() error) {
	t.Helper()
	start := time.Now()
	for err := check(); err != nil; err = check() {
		if time.Since(start) > limit {
			t.Fatalf("gave up waiting: %v", err)
		}
		<-time.After(min(2*time.Millisecond+time.Since(start)/10, 100*time.Millisecond))
	}
}

// WaitFor waits until the condition holds.
func WaitFor(t testing.TB, what string, condition func() bool) {
	t.Helper()
	Eventually(t, func() error {
		if condition() {
			return nil
		}
		return fmt.Errorf("%s", what)
	})
}

// Missing skips a test that lacks something, or fails it if REQUIRE_TOOLS is set, as in CI.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("REQUIRE_TOOLS") != "" {
		t.Fatalf("%s is missing, and REQUIRE_TOOLS forbids skipping", what)
	}
	t.Skipf("%s is missing", what)
}

// Tool returns the path of an installed program, or ends the test through [Missing].
func Tool(t testing.TB, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Missing(t, name)
	return ""
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Equal fails the test unless got is want.
func Equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

// Contains fails the test unless text holds every part.
func Contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !bytes.Contains([]byte(text), []byte(part)) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

// FreeAddress returns a loopback address for a server that must come back on the
// same port. It is below the range from which the kernel hands out ports, so no
// outgoing connection takes it meanwhile; the next 15 ports are left free too.
func FreeAddress(t testing.TB) string {
	t.Helper()
	for range 1000 {
		address := fmt.Sprintf("127.0.0.1:%d", 12000+16*rand.N(1200))
		// Holding the UDP port of that number reserves it, also against the tests of other packages.
		reservation, err := net.ListenPacket("udp", address)
		if err != nil {
			continue
		}
		t.Cleanup(func() { reservation.Close() })
		if listener, err := net.Listen("tcp", address); err == nil {
			listener.Close()
			return address
		}
	}
	t.Fatal("no free port")
	return ""
}

// Exhaustive skips a test that is too slow under the race detector. "make test" runs it without, and "make soak" with.
func Exhaustive(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("it runs without -short")
	}
}

// WriteFile writes a file in a new temporary folder and returns its path.
func WriteFile(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	Must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// ReadLines decodes a file with one JSON value on each line.
func ReadLines[T any](t testing.TB, path string) (all []T) {
	t.Helper()
	content, err := os.ReadFile(path)
	Must(t, err)
	lines := bufio.NewScanner(bytes.NewReader(content))
	for lines.Buffer(nil, len(content)+1); lines.Scan(); {
		var value T
		Must(t, json.Unmarshal(lines.Bytes(), &value))
		all = append(all, value)
	}
	return all
}

// Output is a buffer that one goroutine may read while others write.
type Output struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (o *Output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buffer.Write(p)
}

func (o *Output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buffer.String()
}

// WaitFor waits until the output holds the text.
func (o *Output) WaitFor(t testing.TB, text string) {
	t.Helper()
	Eventually(t, func() error {
		if all := o.String(); !bytes.Contains([]byte(all), []byte(text)) {
			return fmt.Errorf("%q is not in the output:\n%s", text, tail(all))
		}
		return nil
	})
}

func tail(text string) string { return text[max(len(text)-6000, 0):] }
