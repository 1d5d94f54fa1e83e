package adapters

import (
	"testing"
	"time"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestReadOnlyAccessChangesNothing(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		rig := s.ready(s.start(point.AccessReadOnly))
		rig.Set(s.Setting, s.Values[0]).Fails(point.CodeForbidden)
		rig.Call(s.Action, s.ActionArgs).Fails(point.CodeForbidden)
		rig.Get("").OK()
		rig.Stop()
		testkit.Equal(t, "changes", s.device.Changes(), 0)
	})
}

func TestBadCommandsNeverReachTheDevice(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		rig := s.ready(s.start(point.AccessReadWrite))
		rig.Get("").OK()
		changes := s.device.Changes()
		if s.AdminAction != "" {
			rig.Call(s.AdminAction, "").Fails(point.CodeForbidden, "admin")
		}
		rig.Set(s.Reading, "1").Fails(point.CodeReadOnly)
		rig.Set(s.Setting+"x", "1").Fails(point.CodeUnknownPoint, "did you mean")
		for _, input := range []string{"", "null", "21,5", `{"a":1}`} {
			rig.Set(s.Setting, input).Fails(point.CodeInvalidValue)
		}
		rig.Get("").OK()
		testkit.Equal(t, "changes", s.device.Changes(), changes)
	})
}

func TestCommandsDoNotKeepASilentDeviceOnline(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		if s.SilenceIsNormal {
			return
		}
		rig := s.ready(s.start(point.AccessReadWrite))
		s.line.deaf.Store(true)
		for sent := 0; rig.Health().Online; sent++ {
			if sent == 20 {
				t.Fatal("the device is still online after ten timeouts' time")
			}
			rig.Submit(point.VerbSet, s.Setting, s.Values[sent%2])
			<-time.After(500 * time.Millisecond)
		}
	})
}

func TestCommandsDoNotStarvePolls(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		rig := s.ready(s.start(point.AccessReadWrite))
		s.line.delay.Store(int64(60 * time.Millisecond))
		before := len(rig.Readings(s.Counter))
		for sent := 0; len(rig.Readings(s.Counter)) < before+2; sent++ {
			if sent == 600 {
				t.Fatal("the counter has not been read twice in a minute")
			}
			rig.Submit(point.VerbSet, s.Setting, s.Values[0])
			rig.Submit(point.VerbSet, s.Setting, s.Values[1])
			<-time.After(100 * time.Millisecond)
		}
	})
}
