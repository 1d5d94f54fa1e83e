package link

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// dialStick opens a stick that answers each line from the table, and returns all that it is sent.
func dialStick(t *testing.T, bitrate int, answers map[string]string) (conn io.ReadWriteCloser, master *os.File, commands *testkit.Output, err error) {
	master, slave, err := sim.RawPty()
	testkit.Must(t, err)
	commands = new(testkit.Output)
	done := make(chan struct{})
	t.Cleanup(func() { master.Close(); slave.Close(); <-done })
	go func() {
		defer close(done)
		for lines := bufio.NewReader(io.TeeReader(master, commands)); ; {
			line, err := lines.ReadString('\r')
			if err != nil {
				return
			}
			_, _ = master.WriteString(answers[strings.TrimSpace(line)])
		}
	}()
	conn, err = Dial(t.Context(), point.Settings{Link: "slcan:" + slave.Name(), Baud: 115200, Bitrate: bitrate}, 0)
	return conn, master, commands, err
}

func TestAStickIsSetUpAndClosed(t *testing.T) {
	t.Parallel()
	const frame = "T1D00000110F\r"
	for name, answers := range map[string]map[string]string{
		"confirming":         {"S5": "\r", "O": "\r", "T000000010": frame},
		"confirming nothing": {"T000000010": frame},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			conn, _, commands, err := dialStick(t, 250_000, answers)
			testkit.Must(t, err)
			_, err = io.WriteString(conn, "T000000010\r")
			testkit.Must(t, err)
			for line, lines := "", bufio.NewReader(conn); line != frame; {
				line, err = lines.ReadString('\r')
				testkit.Must(t, err)
			}
			testkit.Must(t, conn.Close())
			commands.WaitFor(t, "#\rC\rS5\rO\rT000000010\rC\r")
		})
	}
}

func TestAStickThatRefusesOrIsUnpluggedSaysSo(t *testing.T) {
	t.Parallel()
	testkit.Eventually(t, func() error { // on a busy machine, a refusal may come too late to count
		conn, _, _, err := dialStick(t, 0, map[string]string{"S6": "\a"})
		if err == nil {
			return fmt.Errorf("the stick was opened: %w", conn.Close())
		}
		testkit.Contains(t, err.Error(), "refuses")
		return nil
	})
	conn, master, _, err := dialStick(t, 0, nil)
	testkit.Must(t, err)
	defer conn.Close()
	master.Close()
	_, err = conn.Read(make([]byte, 10))
	testkit.Contains(t, fmt.Sprint(err), "was unplugged")
}

func TestALateRefusalOfAnEarlierCommandIsNotHeldAgainstAStick(t *testing.T) {
	t.Parallel()
	master, slave, err := sim.RawPty()
	testkit.Must(t, err)
	t.Cleanup(func() { master.Close(); slave.Close() })
	go func() {
		// It wakes up only at the third line, and then answers all in order.
		var answers string
		for lines, count := bufio.NewReader(master), 1; ; count++ {
			line, err := lines.ReadString('\r')
			if err != nil {
				return
			} else if answers += map[bool]string{true: "\a", false: "\r"}[line == "#\r"]; count >= 3 {
				_, _ = master.WriteString(answers)
				answers = ""
			}
		}
	}()
	conn, err := Dial(t.Context(), point.Settings{Link: "slcan:" + slave.Name(), Baud: 115200}, 0)
	testkit.Must(t, err)
	testkit.Must(t, conn.Close())
}
