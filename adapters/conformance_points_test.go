package adapters

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
	"testing"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestTour(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		rig := s.ready(s.start(point.AccessReadWrite))
		for _, value := range s.Values {
			rig.Set(s.Setting, value).Is(value)
			rig.WaitValue(s.Setting, value)
		}
		rig.Get(s.Setting).Is(s.Values[1])
		rig.Get("").OK()
		rig.Call(s.Action, s.ActionArgs).OK()
		testkit.WaitFor(t, "the call", func() bool { return s.device.Calls() == 1 })
		rig.WaitReadings(s.Reading, 1)

		counts := rig.Values(s.Counter)
		first, _ := strconv.Atoi(counts[0])
		for i, count := range slices.Compact(counts) {
			testkit.Equal(t, "counter", count, strconv.Itoa(first+i))
		}
		testkit.Equal(t, "spoiled input on a clean line", spoiledInput(rig), 0)
		testkit.Equal(t, "readings without a point", rig.Drops.Count(drop.UnknownPoint), 0)
		testkit.Equal(t, "readings of the wrong type", rig.Drops.Count(drop.WrongType), 0)
	})
}

func TestPointsAreWellFormed(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		for _, p := range s.ready(s.start(point.AccessAdmin)).Snapshot().Points {
			for name := range strings.SplitSeq(p.Path, "/") {
				testkit.Equal(t, "a name in "+p.Path, name, point.CleanName(name))
			}
			if hasValue := p.Kind == point.KindState || p.Kind == point.KindStream; hasValue && p.Type == "" {
				t.Errorf("%s has no type", p.Path)
			}
			if p.Type == point.TypeEnum && p.Writable && len(p.Options) == 0 {
				t.Errorf("%s is a writable enum without options", p.Path)
			}
			if p.Kind == point.KindAction && strings.HasPrefix(p.Path, point.DeviceActions+"/") && p.Reach == point.ReachUnstated {
				t.Errorf("%s does not state its reach", p.Path)
			}
			for _, arg := range p.Args {
				if arg.Name == "id" || arg.Name == "value" || arg.Type == "" {
					t.Errorf("%s has the argument %q of type %q", p.Path, arg.Name, arg.Type)
				}
			}
		}
	})
}

func TestOnlyItsOwnProtocolRecognisesADevice(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		s.ready(s.start(point.AccessReadOnly)).Stop()
		var greetings []byte
		for _, protocol := range Protocols() {
			greetings = append(greetings, bytes.Join(protocol.Greetings, nil)...)
		}
		testkit.Equal(t, "recognises an echo of the greetings", s.protocol.Recognise(greetings), false)
		for _, protocol := range Protocols() {
			if protocol.Name != s.protocol.Name {
				testkit.Equal(t, protocol.Name+" recognises it", protocol.Recognise(s.line.heard), false)
			}
		}
	})
}
