package link

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"edgebridge/internal/link/can"
	"edgebridge/point"
)

// confirmTime is how long a stick gets to confirm a command. Some never do.
const confirmTime = 150 * time.Millisecond

// stick is a USB CAN adapter that is on the bus.
type stick struct {
	port *serialConn
	*unwatched
}

func openStick(path string, settings point.Settings) (io.ReadWriteCloser, error) {
	bitrate := cmp.Or(settings.Bitrate, can.DefaultBitrate)
	if err := can.CheckBitrate(bitrate); err != nil {
		return nil, fmt.Errorf("bitrate %w", err)
	}
	port, err := openSerial(path, settings)
	if err != nil {
		return nil, err
	}
	s := stick{port: port}
	if err = joinBus(port, bitrate); err == nil {
		err = control(port.file, func(fd int) (err error) {
			if fd, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0); err == nil {
				s.unwatched, err = unwatch(fd, path)
			}
			return err
		})
	}
	if err != nil {
		port.Close()
		return nil, err
	}
	port.file.Close() // the copy keeps the lock
	port.file = s.file
	return gather(s), nil
}

// joinBus starts from any state: the stick may be open, or hold half a command.
func joinBus(port *serialConn, bitrate int) error {
	// The "#" spoils that half, which a bare line end could complete to a frame.
	// Either line may be refused, so all that comes is skipped.
	if _, err := command(port, "#\rC\r", func(byte) bool { return false }); err != nil {
		return err
	}
	const bell = 0x07
	for _, step := range [][2]string{
		{fmt.Sprintf("S%d\r", slices.Index(can.Bitrates(), bitrate)), fmt.Sprintf("the bit rate %d", bitrate)},
		{"O\r", "to go on the bus"},
	} {
		if last, err := command(port, step[0], func(b byte) bool { return b == '\r' || b == bell }); err != nil {
			return err
		} else if last == bell {
			return fmt.Errorf("%s refuses %s; check that it is an slcan adapter", port.file.Name(), step[1])
		}
	}
	return nil
}

// command returns the byte that ends the answer, or 0 if none came. It reads
// singly, to leave the frames behind the answer whole.
func command(port *serialConn, line string, ends func(byte) bool) (byte, error) {
	if _, err := io.WriteString(port, line); err != nil {
		return 0, err
	}
	err := port.file.SetReadDeadline(time.Now().Add(confirmTime))
	for one := make([]byte, 1); err == nil; {
		if _, err = port.file.Read(one); err == nil && ends(one[0]) {
			return one[0], nil
		}
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return 0, nil
	}
	return 0, port.explain(err)
}

func (s stick) Read(p []byte) (n int, err error) {
	err = s.when(unix.POLLIN, time.Time{}, func(fd int) (err error) {
		if n, err = unix.Read(fd, p); n == 0 && err == nil {
			return io.EOF
		}
		return err
	})
	return max(n, 0), s.port.explain(err)
}

func (s stick) Write(p []byte) (int, error) {
	n, err := s.write(p, time.Now().Add(writeTimeout))
	return n, s.port.explain(err)
}

// Close takes the stick off the bus, where it would go on repeating a frame that
// nobody has acknowledged.
func (s stick) Close() error {
	s.stopWaiting()
	_, _ = s.write([]byte("C\r"), time.Time{}) // it may have been unplugged
	return s.port.Close()
}
