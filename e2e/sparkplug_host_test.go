package e2e

import (
	"bufio"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"

	"edgebridge/internal/testkit"
)

// tahu is the npm package sparkplug-payload, in a process of its own.
type tahu struct {
	mu     sync.Mutex
	input  io.Writer
	output *bufio.Reader
}

func startTahu(t *testing.T) *tahu {
	if _, err := os.Stat("testdata/sparkplug/node_modules"); err != nil {
		testkit.Missing(t, "the npm package sparkplug-payload (npm install in e2e/testdata/sparkplug)")
	}
	command := exec.Command(testkit.Tool(t, "node"), "testdata/sparkplug/codec.js")
	command.Stderr = os.Stderr
	input, err := command.StdinPipe()
	testkit.Must(t, err)
	output, err := command.StdoutPipe()
	testkit.Must(t, err)
	testkit.Must(t, command.Start())
	t.Cleanup(func() {
		input.Close()
		_ = command.Wait()
	})
	return &tahu{input: input, output: bufio.NewReader(output)}
}

func (c *tahu) ask(line string) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	fmt.Fprintln(c.input, line)
	answer, _ := c.output.ReadString('\n')
	return answer
}

type sparkplugMetric struct {
	Name, Type   string
	Alias        int64
	Value        json.RawMessage
	Timestamp    int64
	IsHistorical bool
	Properties   map[string]struct{ Value json.RawMessage }
}

type sparkplugMessage struct {
	kind, device string
	Timestamp    int64
	Seq          *int
	Metrics      []sparkplugMetric
}

// host follows one edge node as a host application does, and fails the test on
// any breach of the specification.
type host struct {
	t      *testing.T
	codec  *tahu
	client *testkit.Client

	mu       sync.Mutex
	messages []sparkplugMessage
	bdSeq    string // empty while the node is dead
	bornAt   int64
	next     int
	wraps    int
	born     map[string]map[int64]sparkplugMetric // by device and alias
}

const sparkplugNode = "spBv1.0/plant/%s/gw"

func startHost(t *testing.T, codec *tahu, brokerURL string) *host {
	h := &host{t: t, codec: codec}
	h.client = testkit.ConnectFunc(t, brokerURL, h.take, "spBv1.0/plant/#")
	return h
}

func (h *host) take(raw testkit.Message) {
	levels := append(strings.Split(raw.Topic, "/"), "")
	message := sparkplugMessage{kind: levels[2], device: levels[4]}
	if strings.HasSuffix(message.kind, "CMD") {
		return
	}
	err := json.Unmarshal([]byte(h.codec.ask(base64.StdEncoding.EncodeToString([]byte(raw.Payload)))), &message)
	h.mu.Lock()
	defer h.mu.Unlock()
	if err == nil {
		err = h.check(&message)
	}
	if err != nil || raw.Retained {
		h.t.Errorf("%s: %v", raw.Topic, err)
	}
	h.messages = append(h.messages, message)
}

func (h *host) check(m *sparkplugMessage) error {
	switch m.kind {
	case "NDEATH":
		if m.Seq != nil || len(m.Metrics) != 1 || m.Metrics[0].Name != "bdSeq" {
			return fmt.Errorf("malformed death %+v", m)
		} else if string(m.Metrics[0].Value) == h.bdSeq {
			h.bdSeq = ""
		}
		return nil
	case "NBIRTH":
		rebirth := m.Metrics[1]
		if m.Metrics[0].Name != "bdSeq" || m.Metrics[0].Type != "Int64" || rebirth.Name != "Node Control/Rebirth" || string(rebirth.Value) != "false" || rebirth.Alias != 0 {
			return fmt.Errorf("malformed birth %+v", m)
		}
		h.bornAt = m.Timestamp
		h.bdSeq, h.next, h.born = string(m.Metrics[0].Value), 0, map[string]map[int64]sparkplugMetric{}
	}
	if h.bdSeq == "" && h.born == nil {
		return nil // we joined late
	}
	if h.bdSeq == "" || m.Timestamp == 0 || m.Seq == nil || *m.Seq != h.next {
		return fmt.Errorf("the node is dead, or the message lacks its time or the number %d: %+v", h.next, m)
	}
	if h.next = (h.next + 1) % 256; h.next == 0 {
		h.wraps++
	}
	switch m.kind {
	case "DBIRTH":
		h.born[m.device] = map[int64]sparkplugMetric{}
		for _, metric := range m.Metrics {
			for _, others := range h.born {
				if _, taken := others[metric.Alias]; taken || metric.Name == "" || metric.Type == "" || metric.Timestamp == 0 {
					return fmt.Errorf("incomplete metric, or its alias is taken: %+v", metric)
				}
			}
			if metric.Timestamp < h.bornAt || metric.Timestamp != m.Metrics[0].Timestamp {
				return fmt.Errorf("a metric is born with a time that is not the present: %+v", metric)
			}
			h.born[m.device][metric.Alias] = metric
		}
	case "DDEATH":
		delete(h.born, m.device)
	case "DDATA":
		var latest int64
		for i, metric := range m.Metrics {
			born, known := h.born[m.device][metric.Alias]
			if !known || metric.Name != "" || metric.Timestamp < max(latest, 1) {
				return fmt.Errorf("a metric that is unborn, named or out of order: %+v", metric)
			}
			if !metric.IsHistorical {
				if metric.Timestamp < born.Timestamp {
					return fmt.Errorf("a live value is older than the one before it, so a host may ignore it: %+v", metric)
				}
				born.Timestamp = metric.Timestamp
				h.born[m.device][metric.Alias] = born
			}
			m.Metrics[i].Name, latest = born.Name, metric.Timestamp
		}
	}
	return nil
}

// mark returns a place in the messages, from which to wait.
func (h *host) mark() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.messages)
}

func (h *host) since(mark int, kind, device string) []sparkplugMessage {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(h.messages[mark:]), func(m sparkplugMessage) bool { return m.kind != kind || m.device != device })
}

func (h *host) wait(mark int, kind, device string) sparkplugMessage {
	h.t.Helper()
	testkit.WaitFor(h.t, kind+" "+device, func() bool { return len(h.since(mark, kind, device)) > 0 })
	return h.since(mark, kind, device)[0]
}

// data returns a metric's values in DDATA.
func (h *host) data(mark int, device, name string) (all []sparkplugMetric) {
	for _, message := range h.since(mark, "DDATA", device) {
		all = append(all, slices.DeleteFunc(slices.Clone(message.Metrics), func(m sparkplugMetric) bool { return m.Name != name })...)
	}
	return all
}

func (h *host) waitData(mark int, device, name, value string) {
	h.t.Helper()
	testkit.WaitFor(h.t, name+" = "+value, func() bool {
		return slices.ContainsFunc(h.data(mark, device, name), func(m sparkplugMetric) bool { return string(m.Value) == value })
	})
}

func (m sparkplugMessage) metric(name string) sparkplugMetric {
	return append(slices.DeleteFunc(slices.Clone(m.Metrics), func(metric sparkplugMetric) bool { return metric.Name != name }), sparkplugMetric{})[0]
}

// write sends one metric, given as the package's JSON, to a device or to the node.
func (h *host) write(device, metric string) {
	topic := fmt.Sprintf(sparkplugNode, "NCMD")
	if device != "" {
		topic = fmt.Sprintf(sparkplugNode, "DCMD") + "/" + device
	}
	payload, err := base64.StdEncoding.DecodeString(h.codec.ask(`{"timestamp":1,"metrics":[` + metric + `]}`))
	testkit.Must(h.t, err)
	h.client.Publish(topic, string(payload))
}
