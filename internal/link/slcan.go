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
// A refusal may be a slow stick's answer to an earlier command, so it is checked with slowConfirmTime.
const confirmTime, slowConfirmTime = 150 * time.Millisecond, 1500 * time.Millisecond

var errRefuses = errors.New("refuses")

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
	if err = joinBus(port, bitrate, confirmTime); errors.Is(err, errRefuses) {
		err = joinBus(port, bitrate, slowConfirmTime)
	}
	if err == nil {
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
func joinBus(port *serialConn, bitrate int, patience time.Duration) error {
	// The "#" spoils that half, which a bare line end could complete to a frame.
	// Either line may be refused, so all that comes is skipped.
	if _, err := command(port, "#\rC\r", patience, func(byte) bool { return false }); err != nil {
		return err
	}
	const bell = 0x07
	for _, step := range [][2]string{
		{fmt.Sprintf("S%d\r", slices.Index(can.Bitrates(), bitrate)), fmt.Sprintf("the bit rate %d", bitrate)},
		{"O\r", "to go on the bus"},
	} {
		if last, err := command(port, step[0], patience, func(b byte) bool { return b == '\r' || b == bell }); err != nil {
			return err
		} else if last == bell {
			return fmt.Errorf("%s %w %s; check that it is an slcan adapter", port.file.Name(), errRefuses, step[1])
		}
	}
	return nil
}

// command returns the byte that ends the answer, or 0 if none came. It reads
// singly, to leave the frames behind the answer whole.
func command(port *serialConn, line string, patience time.Duration, ends func(byte) bool) (byte, error) {
	if _, err := io.WriteString(port, line); err != nil {
		return 0, err
	}
	err := port.file.SetReadDeadline(time.Now().Add(patience))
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
