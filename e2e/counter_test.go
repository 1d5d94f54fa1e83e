package e2e

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
)

// counter is a [testkit.Counter] on TCP.
type counter struct {
	testkit.Counter
	link string
}

const counted = root + "/counter/state/rCount"

func startCounter(t *testing.T) *counter {
	c := &counter{}
	c.link = onTCP(t, sim.Device{Serve: c.Serve}).Link
	return c
}

func (c *counter) entry() string {
	return fmt.Sprintf("devices:\n- {name: counter, protocol: thingset, link: %q, poll: 1h, timeout: 10s}\n", c.link)
}

func (c *counter) report(t *testing.T, n int) int { return c.Report(t, n) }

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
