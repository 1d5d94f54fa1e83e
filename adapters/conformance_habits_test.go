package adapters

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

// habit is a way in which real devices and their links misbehave.
type habit string

const (
	refuseButApply habit = "refuse but apply"
	oneBadObject   habit = "one bad object"
	slowAnswer     habit = "a slow answer"
	anotherDevice  habit = "another device at the address"
	requestLost    habit = "a first request lost"
	onlyBadFrames  habit = "only bad frames"
)

// exemption names a protocol, or one of its models as "protocol/variant".
type exemption struct {
	models string
	habit  habit
}

// cannotApply says why a case cannot happen to a protocol.
var cannotApply = map[exemption]string{
	{"thingset/v0.2-binary-plain", slowAnswer}: endsAtAPause,
	{"thingset/v0.6-binary-plain", slowAnswer}: endsAtAPause,
	{"thingset/v0.6-can", slowAnswer}:          framesComeWhole,
	{"thingset/v0.6-can-node", slowAnswer}:     framesComeWhole,
	{"thingset/v0.6-can", anotherDevice}:       "a bus has no serial number; its nodes are known by their EUI-64",

	{"orp", anotherDevice}:             "an asset tells no serial number, so the key is a mistake in the configuration",
	{"orp/v1", refuseButApply}:         neverAnswers,
	{"orp/at", refuseButApply}:         neverAnswers,
	{"orp/evaluation", refuseButApply}: neverAnswers,
	{"orp/v1", slowAnswer}:             neverAnswers,
	{"orp/at", slowAnswer}:             neverAnswers,
	{"orp/evaluation", slowAnswer}:     neverAnswers,
}

const neverAnswers = "the asset answers no set"

const framesComeWhole = "a CAN frame arrives whole; the adapter's own tests slow down an answer of many frames"

const endsAtAPause = "its answers to a set are a few bytes, and without framing a pause of half the timeout ends a message"

func forEachModelWith(t *testing.T, h habit, test func(*testing.T, *subject)) {
	forEachModel(t, func(t *testing.T, s *subject) {
		for _, models := range []string{s.protocol.Name, s.protocol.Name + "/" + s.variant} {
			if reason := cannotApply[exemption{models, h}]; reason != "" {
				t.Skip(reason)
			}
		}
		test(t, s)
	})
}

func TestARefusedWriteThatChangedTheDeviceIsAMismatch(t *testing.T) {
	forEachModelWith(t, refuseButApply, func(t *testing.T, s *subject) {
		if s.device.Habits.RefuseButApply == nil {
			t.Fatal("the simulator lacks the habit")
		}
		rig := s.ready(s.startWith(point.AccessReadWrite, slowPolls))
		path, input := s.device.Habits.RefuseButApply()
		rig.Point(path)
		before := rig.Get(path).OK().Value
		result := rig.Set(path, input).Fails(point.CodeMismatch, "refused", "now holds")
		published := rig.Readings(path)
		held := rig.Get(path).OK().Value
		testkit.Equal(t, "the device has changed", held != before, true)
		testkit.Equal(t, "the result's value", result.Value, held)
		testkit.Equal(t, "the state when the result came", published[len(published)-1].Value, held)
	})
}

func TestOneBadObjectLeavesTheRestWorking(t *testing.T) {
	forEachModelWith(t, oneBadObject, func(t *testing.T, s *subject) {
		if s.device.Habits.BreakObject == nil {
			t.Fatal("the simulator lacks the habit")
		}
		rig := s.ready(s.startWith(point.AccessReadWrite, slowPolls))
		path := s.device.Habits.BreakObject()
		staysOnlineAndSaysSo := func() {
			testkit.WaitFor(t, path+" to be marked bad, or named in an error or warning", func() bool {
				readings, health := rig.Readings(path), rig.Health()
				group, _, _ := strings.Cut(path, "/")
				return len(readings) > 0 && readings[len(readings)-1].Bad || strings.Contains(fmt.Sprint(health.LastError, health.Warnings), group)
			})
			rig.WaitReadings(s.Counter, 5)
			s.works(rig)
			testkit.Equal(t, "link events", len(rig.Events(point.EventLink)), 1)
			rig.Stop()
		}
		staysOnlineAndSaysSo()
		rig = s.ready(s.startWith(point.AccessReadWrite, slowPolls))
		staysOnlineAndSaysSo()
	})
}

func TestAnAnswerThatIsStillArrivingHasNotTimedOut(t *testing.T) {
	forEachModelWith(t, slowAnswer, func(t *testing.T, s *subject) {
		rig := s.ready(s.startWith(point.AccessReadWrite, slowPolls))
		rig.Reload(s.keys(point.AccessReadWrite, "poll: 1h,"))
		<-time.After(3100 * time.Millisecond) // past the opening, and between two reports
		before := rig.Health().Faults[point.FaultTimeout]
		s.line.trickle.Store(int64(2500 * time.Millisecond))
		began := time.Now()
		result := rig.Set(s.Setting, s.Values[0]).OK()
		testkit.Equal(t, "acknowledged", result.Acknowledged == nil || *result.Acknowledged, true)
		testkit.Equal(t, "the answer took over two timeouts", time.Since(began) > 2*time.Second, true)
		testkit.Equal(t, "timeouts", rig.Health().Faults[point.FaultTimeout], before)
	})
}

func TestAnotherDeviceAtTheAddressIsRefused(t *testing.T) {
	forEachModelWith(t, anotherDevice, func(t *testing.T, s *subject) {
		rig := s.startWith(point.AccessAdmin, slowPolls+"serial_number: other-4711,")
		rig.WaitOffline("the device is refused")
		rig.Set(s.Setting, s.Values[0]).Fails(point.CodeOffline, "other-4711")
		rig.Stop()
		testkit.Equal(t, "changes", s.device.Changes(), 0)
		testkit.Equal(t, "descriptions, readings and log events",
			fmt.Sprint(len(rig.Descriptions()), len(rig.Snapshot().Readings), len(rig.Events(point.EventLog))), "0 0 0")
	})
}

func TestTheConfiguredSerialNumberIsAccepted(t *testing.T) {
	forEachModelWith(t, anotherDevice, func(t *testing.T, s *subject) {
		unchecked := s.settled(s.startWith(point.AccessReadWrite, slowPolls))
		serialNumber := unchecked.info[point.InfoSerialNumber]
		if serialNumber == "" {
			t.Fatal("the device reports no serial number")
		}
		keys := fmt.Sprintf("%s serial_number: %q,", slowPolls, strings.ToUpper(serialNumber))
		s.replaceDevice()
		s.settled(s.startWith(point.AccessReadWrite, keys)).isLike(t, "with serial_number", unchecked)
		rig := s.ready(s.startWith(point.AccessReadWrite, keys))
		s.Unplug()
		rig.WaitOffline("")
		s.PlugIn()
		s.works(rig)
	})
}

// opening is what has come of connecting to a device.
type opening struct {
	info    map[string]string
	paths   []string
	changes int
}

// settled gives the adapter time for all that it does on connecting, and stops the rig.
func (s *subject) settled(rig *bridgetest.Rig) opening {
	defer rig.Stop()
	s.ready(rig)
	<-time.After(8 * time.Second)
	snapshot := rig.Snapshot()
	o := opening{info: snapshot.Info, changes: s.device.Changes()}
	for _, p := range snapshot.Points {
		o.paths = append(o.paths, p.Path)
	}
	return o
}

func (o opening) isLike(t *testing.T, when string, undisturbed opening) {
	t.Helper()
	missing := slices.DeleteFunc(slices.Clone(undisturbed.paths), func(path string) bool { return slices.Contains(o.paths, path) })
	testkit.Equal(t, "missing points "+when, fmt.Sprint(missing), "[]")
	testkit.Equal(t, "serial number "+when, o.info[point.InfoSerialNumber], undisturbed.info[point.InfoSerialNumber])
	if o.changes < undisturbed.changes {
		t.Errorf("%s the adapter made %d of its %d changes to the device", when, o.changes, undisturbed.changes)
	}
}

func TestARequestLostOnConnectingIsMadeUpFor(t *testing.T) {
	testkit.Exhaustive(t)
	forEachModelWith(t, requestLost, func(t *testing.T, s *subject) {
		rig := s.ready(s.startWith(point.AccessReadWrite, slowPolls))
		requests := s.line.writes.Load()
		undisturbed := s.settled(rig)
		// The first requests and the last are those that differ; between them lies a walk.
		const atEachEnd = 5
		for lost := int64(1); lost <= requests; lost++ {
			if lost <= atEachEnd || lost > requests-atEachEnd {
				s.replaceDevice()
				s.line.lostWrite.Store(s.line.writes.Load() + lost)
				s.settled(s.startWith(point.AccessReadWrite, slowPolls)).isLike(t, fmt.Sprint("without request ", lost), undisturbed)
			}
		}
	})
}

func TestALinkWithOnlyBadFramesSaysSo(t *testing.T) {
	forEachModelWith(t, onlyBadFrames, func(t *testing.T, s *subject) {
		s.line.garbled.Store(true)
		rig := s.startWith(point.AccessReadWrite, slowPolls)
		rig.WaitOffline("only bad frames")
		testkit.Equal(t, "the reason blames the power", strings.Contains(rig.Health().Reason, "power"), false)
		s.line.garbled.Store(false)
		s.works(rig)
	})
}
