package testkit

import (
	"fmt"
	"net"
	"os/exec"
	"os/user"
	"strings"
	"testing"
)

// Mosquitto is a real broker on loopback. It keeps nothing across a restart.
type Mosquitto struct {
	*Process
	Address, URL string

	t    testing.TB
	file string
}

// StartMosquitto starts a broker that admits anybody and drops nothing. Further
// lines of its configuration follow the listener and may override that.
func StartMosquitto(t testing.TB, lines ...string) *Mosquitto {
	t.Helper()
	Tool(t, "mosquitto")
	m := &Mosquitto{t: t, Address: FreeAddress(t)}
	m.URL = "mqtt://" + m.Address
	// As root, Mosquitto would switch to a user that cannot read the test's files.
	me, err := user.Current()
	Must(t, err)
	_, port, _ := net.SplitHostPort(m.Address)
	m.file = WriteFile(t, "mosquitto.conf", fmt.Sprintf(
		"user %s\nlistener %s 127.0.0.1\nallow_anonymous true\nmax_queued_messages 0\n%s\n", me.Username, port, strings.Join(lines, "\n")))
	m.Restart()
	return m
}

// Restart starts the broker again on the same port, after Stop or Kill.
func (m *Mosquitto) Restart() {
	m.t.Helper()
	m.Process = Start(m.t, exec.Command(Tool(m.t, "mosquitto"), "-c", m.file))
	m.Stderr.WaitFor(m.t, " running")
}
