// Package control is the socket through which commands reach the running service
// without its configuration file or its broker. The socket is in the unit's runtime
// folder, which only root and the service can enter. A connection carries one
// request and one reply, in JSON.
package control

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"edgebridge/config"
	"edgebridge/internal/base/wake"
)

const (
	folderVariable = "RUNTIME_DIRECTORY"
	// peerTimeout keeps a peer that says or reads nothing from holding up the next.
	peerTimeout   = 5 * time.Second
	answerTimeout = time.Minute
)

// Gateway is what the socket serves.
type Gateway interface {
	Identity() Identity
	Status() Status
	// Reload returns the keys whose change needs a restart.
	Reload() (pending []string, err error)
}

// Identity is what the service is running with, whatever its file says by now.
type Identity struct {
	// File is the configuration file, or empty.
	File string
	// Route is a configuration with the gateway's name and its broker, password included.
	Route string
	// Claims are what no second bridge may use.
	Claims []string
}

type request string

const (
	askIdentity request = "identity"
	askStatus   request = "status"
	askReload   request = "reload"
)

type reply struct {
	Identity Identity
	Status   Status
	Pending  []string
	Refusal  string
}

// ErrNotRunning means that nothing listens on the socket.
var ErrNotRunning = errors.New("the service is not running, or needs a restart after an upgrade")

func socketPath() string {
	// systemd separates several folders with colons.
	folder, _, _ := strings.Cut(os.Getenv(folderVariable), ":")
	return filepath.Join(cmp.Or(folder, "/run/edgebridge"), "edgebridge.sock")
}

// Listen answers one request at a time until stop is called. It does nothing
// unless systemd has given the process a runtime folder.
func Listen(gateway Gateway) (stop func(), err error) {
	if os.Getenv(folderVariable) == "" {
		return func() {}, nil
	}
	if conn, err := net.Dial("unix", socketPath()); err == nil {
		conn.Close()
	} else if errors.Is(err, syscall.ECONNREFUSED) {
		os.Remove(socketPath()) // left by a crash
	}
	listener, err := net.Listen("unix", socketPath())
	if err != nil {
		return nil, err
	}
	// The folder of another unit than ours may be open to all.
	if err := os.Chmod(socketPath(), 0o600); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		for ctx.Err() == nil {
			if conn, err := listener.Accept(); err == nil {
				answer(conn, gateway)
			} else {
				_ = wake.Pause(ctx, 100*time.Millisecond) // its error ends the loop
			}
		}
	}()
	return func() {
		cancel()
		listener.Close()
		<-stopped
	}, nil
}

func answer(conn net.Conn, gateway Gateway) {
	defer conn.Close()
	const longestRequest = 64
	var asked request
	if conn.SetDeadline(time.Now().Add(peerTimeout)) != nil || json.NewDecoder(io.LimitReader(conn, longestRequest)).Decode(&asked) != nil {
		return
	}
	var r reply
	switch asked {
	case askIdentity:
		r.Identity = gateway.Identity()
	case askStatus:
		r.Status = gateway.Status()
	case askReload:
		var err error
		if r.Pending, err = gateway.Reload(); err != nil {
			r.Refusal = err.Error()
		}
	default:
		return
	}
	if conn.SetDeadline(time.Now().Add(peerTimeout)) == nil {
		_ = json.NewEncoder(conn).Encode(r) // fails only if the peer has gone
	}
}

func ask(ctx context.Context, what request) (r reply, err error) {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "unix", socketPath())
	if errors.Is(err, fs.ErrPermission) {
		return r, fmt.Errorf("only root may ask the service; use sudo (%w)", fs.ErrPermission)
	} else if err != nil {
		return r, ErrNotRunning
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if err = json.NewEncoder(conn).Encode(what); err == nil {
		err = json.NewDecoder(conn).Decode(&r)
	}
	if err != nil {
		return r, fmt.Errorf("the service does not answer: %w", cmp.Or(ctx.Err(), err))
	}
	return r, nil
}

// AskIdentity returns what the service is running with.
func AskIdentity(ctx context.Context) (Identity, error) {
	r, err := ask(ctx, askIdentity)
	return r.Identity, err
}

// AskStatus returns how the service is doing.
func AskStatus(ctx context.Context) (Status, error) {
	r, err := ask(ctx, askStatus)
	return r.Status, err
}

// Reload has the service load its configuration. It does that itself, because no other
// process has its view of the files: systemd gives no credentials to ExecReload.
func Reload(ctx context.Context) (pending []string, err error) {
	r, err := ask(ctx, askReload)
	if r.Refusal != "" {
		return nil, config.Mistakes{{Message: r.Refusal}, {Message: "The running configuration stays, but the service would not start with this one."}}
	}
	return r.Pending, err
}
