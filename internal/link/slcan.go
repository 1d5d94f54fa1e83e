package link

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"edgebridge/internal/link/can"
	"edgebridge/point"
)

// confirmTime is how long a stick gets to confirm a command. Some never do.
const confirmTime = 150 * time.Millisecond

// stick is a USB CAN adapter that is on the bus.
type stick struct{ *serialConn }

func openStick(path string, settings point.Settings) (io.ReadWriteCloser, error) {
	bitrate := cmp.Or(settings.Bitrate, can.DefaultBitrate)
	if err := can.CheckBitrate(bitrate); err != nil {
		return nil, fmt.Errorf("bitrate %w", err)
	}
	port, err := openSerial(path, settings)
	if err != nil {
		return nil, err
	}
	if err := (stick{port}).join(bitrate); err != nil {
		port.Close()
		return nil, err
	}
	return &gathering{ReadWriteCloser: stick{port}}, nil
}

// join starts from any state: the stick may be open, or hold half a command.
func (s stick) join(bitrate int) error {
	// The "#" spoils that half, which a bare line end could complete to a frame.
	// Either line may be refused, so all that comes is skipped.
	if _, err := s.command("#\rC\r", func(byte) bool { return false }); err != nil {
		return err
	}
	const bell = 0x07
	for _, step := range [][2]string{
		{fmt.Sprintf("S%d\r", slices.Index(can.Bitrates(), bitrate)), fmt.Sprintf("the bit rate %d", bitrate)},
		{"O\r", "to go on the bus"},
	} {
		if last, err := s.command(step[0], func(b byte) bool { return b == '\r' || b == bell }); err != nil {
			return err
		} else if last == bell {
			return fmt.Errorf("%s refuses %s; check that it is an slcan adapter", s.file.Name(), step[1])
		}
	}
	return s.explain(s.file.SetReadDeadline(time.Time{}))
}

// command returns the byte that ends the answer, or 0 if none came. It reads
// singly, to leave the frames behind the answer whole.
func (s stick) command(line string, ends func(byte) bool) (byte, error) {
	if _, err := io.WriteString(s.serialConn, line); err != nil {
		return 0, err
	}
	err := s.file.SetReadDeadline(time.Now().Add(confirmTime))
	for one := make([]byte, 1); err == nil; {
		if _, err = s.file.Read(one); err == nil && ends(one[0]) {
			return one[0], nil
		}
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return 0, nil
	}
	return 0, s.explain(err)
}

// Close takes the stick off the bus, where it would go on repeating a frame that
// nobody has acknowledged.
func (s stick) Close() error {
	if s.file.SetWriteDeadline(time.Now().Add(confirmTime)) == nil {
		_, _ = s.file.WriteString("C\r") // it may have been unplugged
	}
	return s.serialConn.Close()
}
