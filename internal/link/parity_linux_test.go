package link

import (
	"context"
	"testing"

	"golang.org/x/sys/unix"

	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// A pty keeps no parity bit, but it does keep the flags for odd parity and two stop bits.
func TestParityAndStopBitsReachThePort(t *testing.T) {
	master, slave, err := sim.RawPty()
	testkit.Must(t, err)
	defer master.Close()
	defer slave.Close()
	for settings, want := range map[point.Settings]uint32{{}: 0, {Parity: point.ParityOdd}: unix.PARODD, {Parity: point.ParityEven, StopBits: 2}: unix.CSTOPB} {
		settings.Link, settings.Baud = slave.Name(), 9600
		conn, err := Dial(context.Background(), settings, 0)
		testkit.Must(t, err)
		mode, err := unix.IoctlGetTermios(int(slave.Fd()), unix.TCGETS)
		testkit.Must(t, err)
		testkit.Equal(t, "flags", mode.Cflag&(unix.PARODD|unix.CSTOPB), want)
		testkit.Equal(t, "parity is checked", mode.Iflag&unix.INPCK != 0, settings.Parity != "")
		conn.Close()
	}
}
