package testkit

import (
	"context"
	"net"
	"sync"
	"testing"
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

func (p *Proxy) forward(to, from net.Conn, toClient bool) {
	defer to.Close()
	for buffer := make([]byte, 32<<10); ; {
		n, err := from.Read(buffer)
		p.mu.Lock()
		for p.frozen {
			p.changed.Wait()
		}
		data := buffer[:n]
		if toClient && p.rewrite != nil && n > 0 {
			data = p.rewrite(data)
		}
		p.mu.Unlock()
		if _, writeErr := to.Write(data); err != nil || writeErr != nil {
			return
		}
	}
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

// Up ends Down and Freeze.
func (p *Proxy) Up() { p.set(func() { p.refusing, p.frozen = false, false }) }

// Rewrite has each piece of data on its way to the client changed; nil ends that.
func (p *Proxy) Rewrite(rewrite func([]byte) []byte) { p.set(func() { p.rewrite = rewrite }) }
