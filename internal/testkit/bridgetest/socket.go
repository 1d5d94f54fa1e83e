package bridgetest

import (
	"context"
	"errors"
	"io"
	"sync"
	"testing"

	"edgebridge/internal/sim"
)

// Socket puts a simulated device and its extra ports on connections in memory,
// which are buffered as those of TCP are and suit the clock of testing/synctest.
type Socket struct {
	// Options is the value for the device's "options" key.
	Options string

	ports   map[int]sim.Serve
	serving sync.WaitGroup
	mu      sync.Mutex
	powered context.Context
	unplug  context.CancelFunc
}

// NewSocket plugs a device in until the test ends.
func NewSocket(t testing.TB, device sim.Device) *Socket {
	const firstExtraPort = 10000
	s, numbers := &Socket{Options: "{}", ports: map[int]sim.Serve{0: device.Serve}}, map[string]int{}
	for i, endpoint := range device.Extra {
		s.ports[firstExtraPort+i], numbers[endpoint.Name] = endpoint.Serve, firstExtraPort+i
	}
	if device.Options != nil {
		s.Options = device.Options(numbers)
	}
	s.PlugIn()
	t.Cleanup(s.Unplug)
	return s
}

// PlugIn lets the device be dialled again.
func (s *Socket) PlugIn() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.powered, s.unplug = context.WithCancel(context.Background())
}

// Unplug drops the device's connections and refuses new ones.
func (s *Socket) Unplug() {
	s.mu.Lock()
	s.unplug()
	s.mu.Unlock()
	s.serving.Wait()
}

// Dial is for [Setup.Dial].
func (s *Socket) Dial(port int) (io.ReadWriteCloser, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	powered, serve := s.powered, s.ports[port]
	if powered.Err() != nil || serve == nil {
		return nil, errors.New("connection refused")
	}
	const writesInFlight = 1024
	there, back, closed := make(chan []byte, writesInFlight), make(chan []byte, writesInFlight), make(chan struct{})
	hangUp := sync.OnceFunc(func() { close(closed) })
	s.serving.Go(func() { sim.RunOn(powered, serve, &bufferedConn{in: there, out: back, closed: closed, hangUp: hangUp}) })
	return &bufferedConn{in: back, out: there, closed: closed, hangUp: hangUp}, nil
}

type bufferedConn struct {
	in, out chan []byte
	unread  []byte
	closed  <-chan struct{}
	hangUp  func()
}

func (c *bufferedConn) Read(p []byte) (int, error) {
	for len(c.unread) == 0 {
		select {
		case c.unread = <-c.in:
		case <-c.closed:
			if len(c.in) == 0 {
				return 0, io.EOF
			}
		}
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

func (c *bufferedConn) Write(p []byte) (int, error) {
	select {
	case <-c.closed:
		return 0, io.ErrClosedPipe
	default:
	}
	select {
	case c.out <- append([]byte(nil), p...):
		return len(p), nil
	case <-c.closed:
		return 0, io.ErrClosedPipe
	}
}

func (c *bufferedConn) Close() error {
	c.hangUp()
	return nil
}
