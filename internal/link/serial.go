package link

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
	"time"

	"go.bug.st/serial"
)

func openSerial(path string, baud int) (io.ReadWriteCloser, error) {
	port, err := serial.Open(path, &serial.Mode{BaudRate: baud})
	if err != nil {
		return nil, explained{whyNotOpen(path, baud, err), err}
	}
	// Bytes that waited in the driver are of unknown age, so they are no reading.
	if err := port.ResetInputBuffer(); err != nil {
		port.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	conn := &serialConn{
		port: port, path: path, baud: baud,
		writes: make(chan []byte), written: make(chan error, 1),
		closing: make(chan struct{}), closed: make(chan struct{}),
	}
	go conn.own()
	return conn, nil
}

func whyNotOpen(path string, baud int, err error) string {
	if errors.Is(err, fs.ErrNotExist) {
		return path + " does not exist; is the device plugged in? Ports are listed in /dev/serial/by-id"
	}
	if failure, ok := errors.AsType[*serial.PortError](err); ok {
		switch failure.Code() {
		case serial.PermissionDenied:
			return "no permission to open " + path + "; add the user to the dialout group (sudo usermod -aG dialout $USER) and log in again"
		case serial.PortBusy:
			return path + " is in use by another program, such as a running edgebridge, a terminal or ModemManager; sudo fuser -v " + path + " names it"
		case serial.InvalidSpeed:
			return fmt.Sprintf("%s cannot run at %d baud", path, baud)
		case serial.InvalidSerialPort:
			return path + " is not a serial port"
		default:
		}
	}
	return fmt.Sprintf("cannot open %s: %v", path, err)
}

// serialConn adds a write timeout and a safe Close to a port. The library has
// neither: its Write can block for ever, and after Close it can hit a reused
// descriptor. So one goroutine does all writing and the closing.
type serialConn struct {
	port serial.Port
	path string
	baud int

	writing sync.Mutex
	writes  chan []byte
	written chan error

	closeOnce sync.Once
	closing   chan struct{}
	closed    chan struct{}
	// descriptor keeps a flush from running after the descriptor is freed.
	descriptor sync.Mutex
	freed      bool
}

func (c *serialConn) own() {
	defer close(c.closed)
	for {
		select {
		case data := <-c.writes:
			c.written <- c.writeAll(data)
		case <-c.closing:
			c.discardOutput() // or closing waits for a device that will never read it
			c.descriptor.Lock()
			c.freed = true
			c.port.Close()
			c.descriptor.Unlock()
			return
		}
	}
}

func (c *serialConn) writeAll(data []byte) error {
	// Small pieces let a Close take effect in the middle of a long frame.
	const piece = 1024
	for len(data) > 0 {
		select {
		case <-c.closing:
			return os.ErrClosed
		default:
		}
		n, err := c.port.Write(data[:min(len(data), piece)])
		if err != nil {
			return err
		}
		data = data[n:]
	}
	return nil
}

func (c *serialConn) discardOutput() {
	c.descriptor.Lock()
	defer c.descriptor.Unlock()
	if !c.freed {
		_ = c.port.ResetOutputBuffer() // fails only on a port that is gone
	}
}

func (c *serialConn) Read(p []byte) (int, error) {
	n, err := c.port.Read(p)
	if err != nil {
		return 0, c.lost(err)
	}
	return n, nil
}

func (c *serialConn) Write(p []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	select {
	case c.writes <- append([]byte(nil), p...):
	case <-c.closing:
		return 0, os.ErrClosed
	}
	const bitsPerByte = 10
	timer := time.NewTimer(writeTimeout + time.Duration(len(p)*bitsPerByte)*time.Second/time.Duration(c.baud))
	defer timer.Stop()
	select {
	case err := <-c.written:
		if err != nil {
			return 0, c.lost(err)
		}
		return len(p), nil
	case <-c.closing:
		return 0, os.ErrClosed
	case <-timer.C:
		c.Close()
		return 0, explained{c.path + " takes no more data; the device has hung", os.ErrDeadlineExceeded}
	}
}

func (c *serialConn) lost(err error) error {
	select {
	case <-c.closing:
		return os.ErrClosed
	default:
		return explained{c.path + " was unplugged", err}
	}
}

// Close frees the port. Discarding unsent output is what wakes a blocked write.
func (c *serialConn) Close() error {
	c.closeOnce.Do(func() { close(c.closing) })
	giveUp := time.NewTimer(writeTimeout)
	defer giveUp.Stop()
	retry := time.NewTicker(50 * time.Millisecond)
	defer retry.Stop()
	for {
		select {
		case <-c.closed:
			return nil
		case <-retry.C:
			c.discardOutput()
		case <-giveUp.C:
			return fmt.Errorf("%s is stuck in a write", c.path)
		}
	}
}
