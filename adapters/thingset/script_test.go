package thingset

import (
	"bufio"
	"context"
	"encoding/hex"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"edgebridge/adapters/thingset/internal/fixture"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
)

// script is a device that answers from a table.
type script struct {
	mu sync.Mutex
	// answers maps a request to its response; "" is silence.
	answers map[string]string
	// otherwise answers the rest.
	otherwise string
	requests  []string
	conn      io.Writer
	// binary means escaped framing, with requests and answers in hex and blanks between messages.
	binary bool
	// echo repeats each request, as a two-wire adapter does.
	echo bool
}

// recorded returns a device that gives the first answer that the vendor's library
// gave to each request.
func recorded(t *testing.T, version string) *script {
	s := &script{answers: map[string]string{}, otherwise: ":A4 Not Found."}
	switch version {
	case "0.2":
		s.otherwise, s.answers["?/"] = ":33 Unknown function.", ""
	case "0.6":
		s.otherwise = `:A4 "Invalid endpoint"`
	}
	captures := fixture.TextCaptures(t)
	for i, c := range captures[1:] {
		request := captures[i]
		_, known := s.answers[request.Text]
		if c.Version == version && request.From == "bridge" && strings.HasPrefix(c.Text, ":") && !known && !strings.HasPrefix(c.Case, "doc-") {
			s.answers[request.Text] = c.Text
		}
	}
	return s
}

func (s *script) answer(request, response string) *script {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.answers[request] = response
	return s
}

func (s *script) serve(_ context.Context, conn io.ReadWriteCloser) {
	s.mu.Lock()
	s.conn = conn
	s.mu.Unlock()
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		request := strings.TrimPrefix(lines.Text(), "\x03\b") // a backspace erases the byte before it
		if s.binary {
			request = hex.EncodeToString([]byte(fixture.Unescaper.Replace(request)))
		}
		s.mu.Lock()
		response, known := s.answers[request]
		if !known && request != "" {
			response = s.otherwise
		}
		s.requests = append(s.requests, request)
		s.mu.Unlock()
		if s.binary {
			messages := strings.Fields(response)
			for i, message := range messages {
				messages[i] = fixture.Escaper.Replace(string(fixture.Unhex(message)))
			}
			response = strings.Join(messages, "\n")
		}
		if s.echo {
			response = request + "\n" + response
		}
		if response != "" {
			_, _ = io.WriteString(conn, response+"\n")
		}
	}
}

// say sends unsolicited bytes.
func (s *script) say(t *testing.T, text string) {
	s.mu.Lock()
	conn := s.conn
	s.mu.Unlock()
	_, err := io.WriteString(conn, text)
	testkit.Must(t, err)
}

func (s *script) count(request string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(slices.DeleteFunc(slices.Clone(s.requests), func(r string) bool { return !strings.HasPrefix(r, request) }))
}

// start runs the adapter without polls, so that only the test makes values change.
func (s *script) start(t *testing.T, keys string) *bridgetest.Rig {
	return startOn(t, s.serve, "poll: 1h, "+keys).WaitOnline()
}

func startOn(t *testing.T, serve sim.Serve, keys string) *bridgetest.Rig {
	return bridgetest.Start(t, bridgetest.Setup{Protocol: Protocol(), Serve: serve, Keys: keys})
}

// runCase runs a subtest on the clock of testing/synctest.
func runCase(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}
