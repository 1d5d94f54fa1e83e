package e2e

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
)

// counter is a ThingSet device that reports numbered readings when the test says so.
type counter struct {
	link string

	mu   sync.Mutex
	conn io.Writer
	last int
}

const counted = root + "/counter/state/rCount"

func startCounter(t *testing.T) *counter {
	c := &counter{}
	c.link = onTCP(t, sim.Device{Serve: func(_ context.Context, conn io.ReadWriteCloser) {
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
	}}).Link
	return c
}

func (c *counter) entry() string {
	return fmt.Sprintf("devices:\n- {name: counter, protocol: thingset, link: %q, poll: 1h, timeout: 10s}\n", c.link)
}

// report sends n more readings and returns the last number.
func (c *counter) report(t *testing.T, n int) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	out := bufio.NewWriter(c.conn)
	for range n {
		c.last++
		fmt.Fprintf(out, "#rCount %d\n", c.last)
	}
	testkit.Must(t, out.Flush())
	return c.last
}

type numbered struct {
	Value int       `json:"value"`
	Time  time.Time `json:"ts"`
}

// wantAllInOrder waits for the reading numbered last, and checks that the first
// deliveries are all the numbers from 0 up to it.
func wantAllInOrder(t *testing.T, client *testkit.Client, topic string, last int) (first []numbered) {
	t.Helper()
	client.WaitValue(topic, fmt.Sprint(last))
	for _, message := range client.Messages(topic) {
		var reading numbered
		testkit.Must(t, json.NewDecoder(strings.NewReader(message.Payload)).Decode(&reading))
		if reading.Value > len(first) {
			t.Fatalf("%s: %d came while %d was missing", topic, reading.Value, len(first))
		} else if reading.Value == len(first) {
			first = append(first, reading)
		}
	}
	return first
}
