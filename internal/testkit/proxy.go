package testkit

import (
	"bytes"
	"context"
	"net"
	"slices"
	"sync"
	"testing"
	"time"
)

// Proxy forwards TCP connections, and can fail as networks do.
type Proxy struct {
	// Address is where to connect instead of the target.
	Address string

	target  string
	workers sync.WaitGroup

	mu      sync.Mutex
	changed *sync.Cond
	// pairs maps each client's connection to the target's.
	pairs    map[net.Conn]net.Conn
	delay    time.Duration
	rate     int
	frozen   bool
	refusing bool
	rewrite  func([]byte) []byte
}

// StartProxy forwards to target until the test ends.
func StartProxy(t testing.TB, target string) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	p := &Proxy{Address: listener.Addr().String(), target: target, pairs: map[net.Conn]net.Conn{}}
	p.changed = sync.NewCond(&p.mu)
	p.workers.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			p.workers.Go(func() { p.serve(client) })
		}
	})
	t.Cleanup(func() {
		listener.Close()
		p.Down()
		p.workers.Wait()
	})
	return p
}

func (p *Proxy) serve(client net.Conn) {
	defer client.Close()
	server, err := new(net.Dialer).DialContext(context.Background(), "tcp", p.target)
	if err != nil {
		return
	}
	defer server.Close()
	p.mu.Lock()
	refusing := p.refusing
	p.pairs[client] = server
	p.mu.Unlock()
	if !refusing {
		p.workers.Go(func() { p.forward(server, client, false) })
		p.forward(client, server, true)
	}
	p.set(func() { delete(p.pairs, client) })
}

// piece is what one read gave, and when.
type piece struct {
	data []byte
	at   time.Time
}

func (p *Proxy) forward(to, from net.Conn, toClient bool) {
	pieces := make(chan piece, 64)
	p.workers.Go(func() {
		defer close(pieces)
		for buffer, err := make([]byte, 32<<10), error(nil); err == nil; {
			var n int
			n, err = from.Read(buffer)
			pieces <- piece{bytes.Clone(buffer[:n]), time.Now()}
		}
	})
	for next := range pieces {
		p.mu.Lock()
		for p.frozen {
			p.changed.Wait()
		}
		data, delay, rate := next.data, p.delay, p.rate
		if toClient && p.rewrite != nil && len(data) > 0 {
			data = p.rewrite(data)
		}
		p.mu.Unlock()
		if writeSlowly(to, data, next.at.Add(delay), rate) != nil {
			from.Close()
		}
	}
	to.Close()
}

func writeSlowly(to net.Conn, data []byte, notBefore time.Time, rate int) (err error) {
	if rate == 0 {
		_, err = to.Write(data)
		return err
	}
	<-time.After(time.Until(notBefore))
	for part := range slices.Chunk(data, max(rate/10, 1)) {
		<-time.After(time.Duration(len(part)) * time.Second / time.Duration(rate))
		if _, err = to.Write(part); err != nil {
			break
		}
	}
	return err
}

func (p *Proxy) set(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
	p.changed.Broadcast()
}

func (p *Proxy) cut() {
	for client, server := range p.pairs {
		client.Close()
		server.Close()
	}
}

// Cut closes every connection, losing what was on its way. New ones are accepted.
func (p *Proxy) Cut() { p.set(p.cut) }

// Down cuts every connection and refuses new ones until Up.
func (p *Proxy) Down() {
	p.set(func() {
		p.cut()
		p.refusing, p.frozen = true, false
	})
}

// Freeze holds all data and closes nothing, as a half-open connection does, until Up.
func (p *Proxy) Freeze() { p.set(func() { p.frozen = true }) }

// Slow gives the line a round trip and a rate in bytes a second. A rate of 0 ends that.
func (p *Proxy) Slow(roundTrip time.Duration, rate int) {
	p.set(func() { p.delay, p.rate = roundTrip/2, rate })
}

// Up ends Down and Freeze.
func (p *Proxy) Up() { p.set(func() { p.refusing, p.frozen = false, false }) }

// Rewrite has each piece of data on its way to the client changed; nil ends that.
func (p *Proxy) Rewrite(rewrite func([]byte) []byte) { p.set(func() { p.rewrite = rewrite }) }
