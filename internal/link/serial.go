package link

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"go.bug.st/serial"
	"golang.org/x/sys/unix"

	"edgebridge/point"
)

// serialConn is an open port. The library only sets the line up: its own writes
// can block for ever, and it takes no lock. A non-blocking descriptor of ours has
// deadlines, wakes on Close, and holds no thread.
type serialConn struct {
	file      *os.File
	settings  point.Settings
	closeOnce sync.Once
}

func openSerial(path string, settings point.Settings) (*serialConn, error) {
	baud := settings.Baud
	file, err := os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, explained{whyNotOpen(path, baud, err), err}
	}
	conn := &serialConn{file: file, settings: settings}
	if err := conn.setUp(path); err != nil {
		file.Close()
		return nil, explained{whyNotOpen(path, baud, err), err}
	}
	return conn, nil
}

func (c *serialConn) setUp(path string) error {
	// The lock comes before any setting is touched, and stops root too.
	if err := control(c.file, func(fd int) error { return unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) }); err != nil {
		return err
	}
	port, err := serial.Open(path, modeOf(c.settings))
	if err != nil {
		return err
	}
	// Bytes that waited in the driver are of unknown age, so they are no reading.
	if err := errors.Join(port.ResetInputBuffer(), port.Close()); err != nil {
		return err
	}
	// A pty would stay exclusive after a crash, for as long as its other end is open.
	if target, _ := filepath.EvalSymlinks(path); strings.HasPrefix(target, "/dev/pts/") {
		return nil
	}
	return control(c.file, func(fd int) error { return unix.IoctlSetInt(fd, unix.TIOCEXCL, 0) })
}

func modeOf(settings point.Settings) *serial.Mode {
	parities := map[point.Parity]serial.Parity{point.ParityEven: serial.EvenParity, point.ParityOdd: serial.OddParity}
	mode := &serial.Mode{BaudRate: settings.Baud, Parity: parities[settings.Parity]}
	if settings.StopBits == 2 {
		mode.StopBits = serial.TwoStopBits
	}
	return mode
}

func whyNotOpen(path string, baud int, err error) string {
	failure, fromLibrary := errors.AsType[*serial.PortError](err)
	is := func(code serial.PortErrorCode) bool { return fromLibrary && failure.Code() == code }
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return path + " does not exist; is the device plugged in? Ports are listed in /dev/serial/by-id"
	case errors.Is(err, fs.ErrPermission):
		return PermissionAdvice(path)
	case errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EWOULDBLOCK) || is(serial.PortBusy):
		return path + " is in use by another program, such as a running edgebridge, a terminal or ModemManager; sudo fuser -v " + path + " names it"
	case is(serial.InvalidSpeed):
		return fmt.Sprintf("%s cannot run at %d baud", path, baud)
	case is(serial.InvalidSerialPort) || errors.Is(err, unix.EISDIR):
		return path + " is not a serial port"
	default:
		return fmt.Sprintf("cannot open %s: %v", path, err)
	}
}

func (c *serialConn) Read(p []byte) (int, error) {
	n, err := c.file.Read(p)
	return n, c.explain(err)
}

func (c *serialConn) Write(p []byte) (int, error) {
	onTheWire := time.Duration(len(p)*c.settings.CharacterBits()) * time.Second / time.Duration(c.settings.Baud)
	if err := c.file.SetWriteDeadline(time.Now().Add(writeTimeout + onTheWire)); err != nil {
		return 0, c.explain(err)
	}
	n, err := c.file.Write(p)
	return n, c.explain(err)
}

func (c *serialConn) explain(err error) error {
	switch {
	case err == nil || errors.Is(err, os.ErrClosed):
		return err
	case errors.Is(err, os.ErrDeadlineExceeded):
		return explained{c.file.Name() + " takes no more data; the device has hung", err}
	default:
		return explained{c.file.Name() + " was unplugged", err}
	}
}

// Close frees the port. It discards output that has not left after a moment,
// since closing would otherwise wait half a minute for a device that has hung.
func (c *serialConn) Close() (err error) {
	c.closeOnce.Do(func() {
		_ = control(c.file, func(fd int) error { // fails only on a port that is gone
			for range 10 {
				if unsent, err := unix.IoctlGetInt(fd, unix.TIOCOUTQ); err != nil || unsent == 0 {
					return err
				}
				<-time.After(20 * time.Millisecond)
			}
			return discardOutput(fd)
		})
		err = c.file.Close()
	})
	return err
}
