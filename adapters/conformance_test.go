package adapters

import (
	"io"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

// Every simulated model of every protocol passes the tests in the conformance
// files. They run in memory, on the clock of testing/synctest.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// subject is one model, and the line to it.
type subject struct {
	sim.Tour
	*bridgetest.Socket
	t         *testing.T
	protocol  point.Protocol
	variant   string
	device    sim.Device
	newDevice func() sim.Device
	line      line
	dataDir   string
}

func forEachModel(t *testing.T, test func(*testing.T, *subject)) {
	t.Parallel()
	for _, protocol := range Protocols() {
		models := Models(protocol.Name)
		if testing.Short() {
			models = models[:1]
		}
		for _, model := range models {
			t.Run(protocol.Name+"/"+model.Variant, func(t *testing.T) {
				t.Parallel()
				synctest.Test(t, func(t *testing.T) {
					<-time.After(time.Until(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)))
					s := &subject{Tour: model.Tour, t: t, protocol: protocol, variant: model.Variant, newDevice: model.New}
					s.replaceDevice()
					test(t, s)
				})
			})
		}
	}
}

// replaceDevice gives rigs that start from now on a device that is fresh from the factory.
func (s *subject) replaceDevice() {
	s.device = s.newDevice()
	s.Socket = bridgetest.NewSocket(s.t, s.device)
}

// keys returns the device's keys, with further ones that are empty or end in a comma.
func (s *subject) keys(access point.Access, more string) string {
	return more + " access: " + string(access) + ", options: " + s.Options
}

func (s *subject) start(access point.Access) *bridgetest.Rig { return s.startWith(access, "") }

func (s *subject) startWith(access point.Access, more string) *bridgetest.Rig {
	var link string
	if s.device.CAN {
		link = "slcan:/dev/never-opened"
	}
	return bridgetest.Start(s.t, bridgetest.Setup{
		Protocol: s.protocol, Link: link, Dial: s.Dial, Keys: s.keys(access, more), DataDir: s.dataDir,
		Wrap: func(conn io.ReadWriteCloser) io.ReadWriteCloser {
			return &lineConn{ReadWriteCloser: conn, line: &s.line}
		},
	})
}

// ready waits until the whole tour can be taken.
func (s *subject) ready(rig *bridgetest.Rig) *bridgetest.Rig {
	s.t.Helper()
	rig.WaitOnline().WaitReadings(s.Counter, 1)
	rig.Point(s.Setting)
	rig.Point(s.Action)
	return rig
}

// works checks that readings flow and that a set takes effect. A link that has
// just been disturbed may fail a command or two first.
func (s *subject) works(rig *bridgetest.Rig) {
	s.t.Helper()
	s.ready(rig)
	for _, value := range s.Values {
		testkit.Eventually(s.t, func() error {
			if failure := rig.Set(s.Setting, value).Err; failure != nil {
				return failure
			}
			return nil
		})
		rig.WaitValue(s.Setting, value)
	}
}
