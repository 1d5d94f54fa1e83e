package testkit

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
)

// Counter is a ThingSet device whose point rCount reports numbered readings when the test says so.
type Counter struct {
	mu   sync.Mutex
	conn io.Writer
	last int
}

// Serve talks to one host.
func (c *Counter) Serve(_ context.Context, conn io.ReadWriteCloser) {
	for requests := bufio.NewScanner(conn); requests.Scan(); {
		c.mu.Lock()
		c.conn = conn
		switch request := requests.Text(); {
		case request == "?":
			fmt.Fprintf(conn, `:85 {"rCount":%d}`+"\n", c.last)
		case strings.HasPrefix(request, "?"):
			fmt.Fprintln(conn, ":A4")
		}
		c.mu.Unlock()
	}
}

// Report sends n more readings and returns the last number.
func (c *Counter) Report(t testing.TB, n int) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	out := bufio.NewWriter(c.conn)
	for range n {
		c.last++
		fmt.Fprintf(out, "#rCount %d\n", c.last)
	}
	Must(t, out.Flush())
	return c.last
}
