package sim

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/creack/pty"
	"golang.org/x/term"

	"edgebridge/internal/base/wake"
)

// Running is a simulated device on a link.
type Running struct {
	// Link is the value for a device's "link" key.
	Link string
	// Options is the value for its "options" key, as a YAML flow mapping.
	Options string

	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
}

func newRunning() *Running {
	ctx, cancel := context.WithCancel(context.Background())
	return &Running{ctx: ctx, cancel: cancel}
}

// Close unplugs the device and waits for its goroutines.
func (r *Running) Close() {
	r.cancel()
	r.workers.Wait()
}

func (r *Running) closeAtEnd(c io.Closer) {
	r.workers.Go(func() {
		<-r.ctx.Done()
		c.Close()
	})
}

func (r *Running) describe(device Device, ports map[string]int) {
	r.Options = "{}"
	if device.Options != nil {
		r.Options = device.Options(ports)
	}
}

// ListenTCP serves the device on address. Extra endpoints take the ports that
// follow it, so they too are the same after a restart. Port 0 finds a free run.
func ListenTCP(device Device, address string) (*Running, error) {
	if device.CAN {
		return nil, errors.New("this device is a CAN bus, so it cannot be on a TCP port")
	}
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	const attemptsAtFreeRun = 50
	for attempt := 1; ; attempt++ {
		running := newRunning()
		if err = running.listenAll(device, host, port); err == nil {
			return running, nil
		}
		running.Close()
		if port != "0" || attempt == attemptsAtFreeRun {
			return nil, err
		}
	}
}

func (r *Running) listenAll(device Device, host, port string) error {
	first, err := r.listen(net.JoinHostPort(host, port), device.Serve)
	if err != nil {
		return err
	}
	r.Link = "tcp://" + first.String()
	ports := map[string]int{}
	for i, endpoint := range device.Extra {
		ports[endpoint.Name] = first.Port + 1 + i
		if _, err := r.listen(net.JoinHostPort(host, strconv.Itoa(ports[endpoint.Name])), endpoint.Serve); err != nil {
			return err
		}
	}
	r.describe(device, ports)
	return nil
}

func (r *Running) listen(address string, serve Serve) (*net.TCPAddr, error) {
	resolved, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, err
	}
	listener, err := net.ListenTCP("tcp", resolved)
	if err != nil {
		return nil, err
	}
	r.closeAtEnd(listener)
	r.workers.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			r.workers.Go(func() { RunOn(r.ctx, serve, conn) })
		}
	})
	return listener.Addr().(*net.TCPAddr), nil
}

// Dial serves the device on a link that dial opens, and opens it again when it fails.
func Dial(device Device, link string, dial func() (io.ReadWriteCloser, error)) (*Running, error) {
	conn, err := dial()
	if err != nil {
		return nil, err
	}
	running := newRunning()
	running.Link = link
	running.describe(device, nil)
	running.workers.Go(func() {
		RunOn(running.ctx, device.Serve, conn)
		for wake.Pause(running.ctx, time.Second) == nil {
			if conn, err := dial(); err == nil {
				RunOn(running.ctx, device.Serve, conn)
			}
		}
	})
	return running, nil
}

// RunOn serves one connection as [Serve] promises: it is closed when ctx ends
// and after serve returns.
func RunOn(ctx context.Context, serve Serve, conn io.ReadWriteCloser) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	serve(ctx, conn)
}

// OpenPty serves the device on a new pseudo-terminal. If alias is not empty it
// becomes a symbolic link to the pty, a stable name like those in /dev/serial/by-id.
func OpenPty(device Device, alias string) (*Running, error) {
	if len(device.Extra) > 0 {
		return nil, errors.New("this device has several TCP ports, so it cannot be on a pty")
	}
	master, slave, err := RawPty()
	if err != nil {
		return nil, err
	}
	running := newRunning()
	running.Link = slave.Name()
	running.describe(device, nil)
	// Holding the slave open keeps the master readable while no host is attached.
	running.closeAtEnd(slave)
	running.closeAtEnd(master)
	if alias != "" {
		if err := replaceSymlink(slave.Name(), alias); err != nil {
			running.Close()
			return nil, err
		}
		running.Link = alias
		running.closeAtEnd(symlink(alias))
	}
	if device.CAN {
		running.Link = "slcan:" + running.Link
	}
	running.workers.Go(func() {
		// A device that hangs up, to reboot say, comes back on the same wire.
		for running.ctx.Err() == nil {
			RunOn(running.ctx, device.Serve, newUART(master))
		}
	})
	return running, nil
}

// RawPty returns both ends of a new pty that passes bytes through unchanged.
// The master obeys deadlines, and closing it wakes its reader.
func RawPty() (master, slave *os.File, err error) {
	blocking, slave, err := pty.Open()
	if err != nil {
		return nil, nil, err
	}
	defer blocking.Close()
	var descriptor int
	if _, err = term.MakeRaw(int(slave.Fd())); err == nil {
		descriptor, err = duplicate(blocking)
	}
	if err != nil {
		slave.Close()
		return nil, nil, err
	}
	return os.NewFile(uintptr(descriptor), "pty"), slave, nil
}

// duplicate returns a non-blocking copy of a descriptor that children do not inherit.
func duplicate(file *os.File) (int, error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	descriptor, err := syscall.Dup(int(file.Fd()))
	if err != nil {
		return 0, err
	}
	syscall.CloseOnExec(descriptor)
	return descriptor, syscall.SetNonblock(descriptor, true)
}

type symlink string

func (s symlink) Close() error { return os.Remove(string(s)) }

func replaceSymlink(target, alias string) error {
	if info, err := os.Lstat(alias); err == nil {
		if info.Mode()&os.ModeSymlink == 0 {
			return fmt.Errorf("%s exists and is not a symbolic link", alias)
		}
		if err := os.Remove(alias); err != nil {
			return err
		}
	}
	return os.Symlink(target, alias)
}
