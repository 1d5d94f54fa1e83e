package link

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"testing"

	"go.uber.org/goleak"

	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func openPty(t *testing.T) (conn io.ReadWriteCloser, master *os.File) {
	master, slave, err := sim.RawPty()
	testkit.Must(t, err)
	defer slave.Close()
	conn, err = Dial(context.Background(), point.Settings{Link: slave.Name(), Baud: 4_000_000}, 0)
	testkit.Must(t, err)
	t.Cleanup(func() {
		conn.Close()
		master.Close()
		goleak.VerifyNone(t)
	})
	return conn, master
}

func TestUnpluggingEndsARead(t *testing.T) {
	conn, master := openPty(t)
	master.Close()
	_, err := conn.Read(make([]byte, 1))
	testkit.Contains(t, fmt.Sprint(err), "was unplugged")
}

func TestCloseEndsAWriteThatNobodyReads(t *testing.T) {
	conn, master := openPty(t)
	failed := make(chan error)
	go func() {
		_, err := conn.Write(make([]byte, 1<<20))
		failed <- err
	}()
	_, err := master.Read(make([]byte, 1))
	testkit.Must(t, err)
	testkit.Must(t, conn.Close())
	testkit.Equal(t, "closed", errors.Is(<-failed, os.ErrClosed), true)
}

func TestOpenErrorsSayWhatToDo(t *testing.T) {
	for path, want := range map[string]string{"/dev/no-such-port": "plugged in", testkit.WriteFile(t, "file", ""): "not a serial port"} {
		_, err := Dial(context.Background(), point.Settings{Link: path, Baud: 9600}, 0)
		testkit.Contains(t, fmt.Sprint(err), want)
	}
}

func TestAnUnstableNameGetsItsStableOne(t *testing.T) {
	port, folder := testkit.WriteFile(t, "ttyUSB0", ""), t.TempDir()
	testkit.Must(t, os.Mkdir(folder+"/by-id", 0o700))
	testkit.Must(t, os.Symlink(port, folder+"/by-id/usb-Solar"))
	name, advice := stableName(port, folder)
	testkit.Equal(t, "name", name, folder+"/by-id/usb-Solar")
	testkit.Contains(t, advice, "may be another device; use "+name)
	_, advice = StableName("/dev/ttyS0")
	testkit.Equal(t, "advice on a fixed port", advice, "")
}

func TestAPortInUseIsNamedEvenForRoot(t *testing.T) {
	conn, _ := openPty(t)
	settings := point.Settings{Link: conn.(*serialConn).file.Name(), Baud: 9600}
	_, err := Dial(context.Background(), settings, 0)
	testkit.Contains(t, fmt.Sprint(err), "in use by another program")
	testkit.Contains(t, whyNotOpen("/dev/ttyUSB0", 9600, &os.PathError{Err: os.ErrPermission}), "no permission")
}
