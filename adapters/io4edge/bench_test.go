package io4edge

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"edgebridge/adapters/io4edge/internal/simulator"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit/bridgetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const longTimeout = "timeout: 10s, poll: 200ms, "

// onFakeClock runs a subtest on a clock that moves only while all its goroutines
// wait, so that a busy machine cannot cause a timeout.
func onFakeClock(test func(*testing.T)) func(*testing.T) {
	return func(t *testing.T) { synctest.Test(t, test) }
}

// bench is the simulator in memory, with a route that a test can break to each block and to the core.
type bench struct {
	*bridgetest.Rig
	module *simulator.Device
	device sim.Device
	core   *route
	routes map[string]*route
	// socket is where new connections go.
	socket atomic.Pointer[bridgetest.Socket]
}

// startBench runs a device with these keys, in which $name is the port of that simulated block.
func startBench(t *testing.T, keys string, adjust ...func(*simulator.Device, *bridgetest.Setup)) *bench {
	leave2000()
	b := &bench{module: simulator.New(), core: &route{}, routes: map[string]*route{}}
	byPort, placeholder := map[int]*route{0: b.core}, regexp.MustCompile(`\$\w+`)
	b.device = b.module.Ports(strings.Fields(strings.ReplaceAll(strings.Join(placeholder.FindAllString(keys, -1), " "), "$", ""))...)
	b.device.Options = func(ports map[string]int) string {
		for name, port := range ports {
			b.routes[name] = &route{}
			byPort[port] = b.routes[name]
		}
		return placeholder.ReplaceAllStringFunc(keys, func(name string) string { return fmt.Sprint(ports[name[1:]]) })
	}
	b.socket.Store(bridgetest.NewSocket(t, b.device))
	setup := bridgetest.Setup{Protocol: Protocol(), Keys: strings.Join(strings.Fields(b.socket.Load().Options), " "), Dial: func(port int) (io.ReadWriteCloser, error) {
		return byPort[port].dial(b.socket.Load(), port)
	}}
	for _, each := range adjust {
		each(b.module, &setup)
	}
	b.Rig = bridgetest.Start(t, setup).WaitOnline()
	return b
}

// leave2000 moves the fake clock on from its start, which the bridge takes for a clock that is not set.
func leave2000() { <-time.After(time.Until(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC))) }

// route is the network between the bridge and one port.
type route struct {
	mu       sync.Mutex
	conns    []*routedConn
	refusing bool
}

// routedConn loses all that passes once it is frozen.
type routedConn struct {
	io.ReadWriteCloser
	frozen atomic.Bool
}

func (c *routedConn) Read(p []byte) (int, error) {
	for {
		if n, err := c.ReadWriteCloser.Read(p); err != nil || !c.frozen.Load() {
			return n, err
		}
	}
}

func (c *routedConn) Write(p []byte) (int, error) {
	if c.frozen.Load() {
		return len(p), nil
	}
	return c.ReadWriteCloser.Write(p)
}

func (r *route) dial(socket *bridgetest.Socket, port int) (io.ReadWriteCloser, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.refusing {
		return nil, errors.New("connection refused")
	}
	conn, err := socket.Dial(port)
	if err != nil {
		return nil, err
	}
	r.conns = append(r.conns, &routedConn{ReadWriteCloser: conn})
	return r.conns[len(r.conns)-1], nil
}

func (r *route) change(refusing bool, each func(*routedConn)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.refusing = refusing
	for _, conn := range r.conns {
		each(conn)
	}
}

// freeze silences the open connections, and lets new ones work.
func (r *route) freeze() { r.change(false, func(c *routedConn) { c.frozen.Store(true) }) }

// down closes the open connections, and refuses new ones until up.
func (r *route) down() { r.change(true, func(c *routedConn) { c.Close() }) }
func (r *route) up()   { r.change(false, func(*routedConn) {}) }
