package adapters

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

// attempts are arguments with which an action would show or change points if no rule
// stopped it. Every action that says it checks the rules needs an entry.
var attempts = map[string][]string{
	"_device/list_reports": {""},
	"_device/read":         {`["holding",61456,1]`, `["input",32,6]`, `["holding",64512]`},
	"_device/read_log":     {"", `{"name":"daily","entries":[0]}`},
	"_device/set_report": {
		`{"name":"mLive","period":"7s"}`, `{"name":"mLive","enabled":true}`, `{"name":"mLive","enabled":false}`,
		`{"name":"$NODE/mLive","period":"7s"}`, `{"name":"mLive","members":["$SETTING"]}`,
	},
	"_device/read_stored":     {"fridge", "102"},
	"_device/list_stored":     {""},
	"_device/list_compatible": {"Any"},
	"_device/discover":        {""},
	"_device/create":          {`{"type":"SetpointSensorPair","fields":{"storedSetting":90}}`, `{"type":"SetpointSensorPair","name":"fridge","fields":{"storedSetting":90}}`},
	"_device/delete":          {"fridge", "102"},
	"_device/rename":          {`["fridge","free"]`},
	"_device/clear_blocks":    {""},
	"_device/backup":          {""},
	"_device/restore": { // a setpoint of 90 °C, and a new name on the display
		`{"format":1,"protocol_date":"2020-10-08","blocks":[{"block_id":7,"type":"DisplaySettings","data":"EgF4"},{"block_id":102,"type":"SetpointSensorPair","groups":1,"data":"QICALQ=="}]}`,
		`{"format":1,"protocol_date":"2023-07-20","blocks":[{"block_id":7,"type":"DisplaySettings","data":"EgF4"},{"block_id":102,"type":"SetpointSensorPair","name":"fridge","data":"QICALQ=="}]}`,
	},
	"_device/clear_wifi": {""},
	"_device/set_wifi":   {`["other","passphrase"]`},
	"core/get_parameter": {"device-id", "DEVICE-ID"},
	"core/set_parameter": {`["device-id","other"]`, `["DEVICE-ID","other"]`},
}

// selfChanging are writable points that simulators change too rarely for a survey to notice.
var selfChanging = []string{
	"rec/SolarInTotal_Wh", "heater/desiredState", "Solar/pInputTotal_Wh", "Load/pOutputTotal_Wh", "Battery/pChgEnergyTotal_Wh",
}

// marker is a value, set before the rules are, that must then be seen nowhere.
func (s *subject) marker() (path, value string) {
	if s.protocol.Name == "io4edge" { // its tour's setting is a bool
		return "core/parameters/device-id", "marked-4711"
	}
	return s.Setting, s.Values[1]
}

func (s *subject) inputsFor(action point.Point) (inputs []string) {
	listed, ok := attempts[action.Path]
	if action.Reach == point.ReachChecked && !ok {
		s.t.Errorf("%s checks the rules itself, so it needs an entry in attempts", action.Path)
	}
	node, _, _ := strings.Cut(s.Setting, "/")
	for _, input := range listed {
		inputs = append(inputs, strings.NewReplacer("$SETTING", s.Setting, "$NODE", node).Replace(input))
	}
	var plain []string
	for _, arg := range action.Args {
		if !arg.Optional {
			plain = append(plain, fmt.Sprintf("%q:%q", arg.Name, append(slices.Clone(arg.Options), "1")[0]))
		}
	}
	return append(inputs, "{"+strings.Join(plain, ",")+"}")
}

// callAll waits out the restarts that some actions cause.
func (s *subject) callAll(rig *bridgetest.Rig, actions []point.Point) {
	for _, action := range actions {
		for _, input := range s.inputsFor(action) {
			rig.WaitOnline().Point(action.Path)
			access, failure := rig.Health().Access, rig.Call(action.Path, input).Err
			if access == point.AccessReadOnly || action.Admin && access != point.AccessAdmin {
				testkit.Equal(s.t, action.Path+" is forbidden at "+string(access), cmp.Or(failure, &point.Error{}).Code, point.CodeForbidden)
			}
			<-time.After(10 * time.Millisecond)
		}
	}
}

// survey is what a bridge without rules finds on the simulator.
type survey struct {
	// ownActions are the adapter's, whose reach it states; functions are the device's.
	ownActions, functions []point.Point
	settings              map[string]point.Value
	serialNumber          string
}

const slowPolls = "poll: 1s,"

func (s *subject) survey(prepare func(*bridgetest.Rig)) survey {
	rig := s.ready(s.startWith(point.AccessAdmin, slowPolls))
	defer rig.Stop()
	prepare(rig)
	read := func() map[string]point.Value {
		<-time.After(2 * time.Second)
		rig.Get("")
		values := map[string]point.Value{}
		for _, reading := range rig.Snapshot().Readings {
			values[reading.Path] = reading.Value
		}
		return values
	}
	first, second := read(), read()
	found := survey{settings: map[string]point.Value{}}
	for _, p := range rig.Snapshot().Points {
		switch value, known := first[p.Path]; {
		case p.Kind == point.KindAction && p.Reach != point.ReachUnstated:
			found.ownActions = append(found.ownActions, p)
		case p.Kind == point.KindAction:
			found.functions = append(found.functions, p)
		case p.InfoKey == "serial_number":
			found.serialNumber = value.String()
		case known && p.Writable && value == second[p.Path] && !slices.Contains(selfChanging, p.Path):
			found.settings[p.Path] = value
		}
	}
	return found
}

func (s *subject) surveyMarked() survey {
	s.dataDir = s.t.TempDir()
	return s.survey(func(rig *bridgetest.Rig) { rig.Set(s.marker()).OK() })
}

// keysFor puts every value, or every setting, under one kind of rule.
func (found survey) keysFor(kind string) string {
	var entries []string
	each := func(format string) string {
		for _, action := range slices.Concat(found.ownActions, found.functions) {
			entries = append(entries, fmt.Sprintf(format, action.Path))
		}
		return strings.Join(entries, ", ")
	}
	switch kind {
	case "secret":
		return `points: [{match: "**", secret: true}, ` + each("{match: %q, secret: false}") + "],"
	case "excluded":
		return "include: [" + each("%q") + "],"
	}
	for path, value := range found.settings {
		if kind == "read-only" {
			entries = append(entries, fmt.Sprintf("{match: %q, writable: false}", path))
		} else if value.Type().Numeric() {
			entries = append(entries, fmt.Sprintf("{match: %q, min: %s, max: %[2]s}", path, value))
		}
	}
	return "points: [" + strings.Join(entries, ", ") + "],"
}

var accessLevels = []point.Access{point.AccessReadOnly, point.AccessReadWrite, point.AccessAdmin}

func TestNoActionShowsAHiddenValue(t *testing.T) {
	testkit.Exhaustive(t)
	t.Parallel()
	for _, kind := range []string{"secret", "excluded"} {
		t.Run(kind, func(t *testing.T) {
			forEachModel(t, func(_ *testing.T, s *subject) {
				found := s.surveyMarked()
				path, marker := s.marker()
				for _, access := range accessLevels {
					if access == point.AccessAdmin { // the device's own functions may have overwritten the marker
						s.survey(func(rig *bridgetest.Rig) { rig.Set(path, marker).OK() })
					}
					rig := s.startWith(access, slowPolls+found.keysFor(kind)).WaitOnline()
					rig.Get("")
					rig.Get(path)
					s.callAll(rig, found.ownActions)
					s.callAll(rig, found.functions)
					rig.Stop()
					rig.AssertNeverShown(marker)
					rig.AssertNeverShown(cmp.Or(found.serialNumber, marker))
				}
			})
		})
	}
}

func TestNoActionChangesAGuardedSetting(t *testing.T) {
	testkit.Exhaustive(t)
	t.Parallel()
	for _, kind := range []string{"excluded", "read-only", "limited"} {
		t.Run(kind, func(t *testing.T) {
			forEachModel(t, func(t *testing.T, s *subject) {
				before := s.surveyMarked()
				if kind == "limited" {
					maps.DeleteFunc(before.settings, func(_ string, value point.Value) bool { return !value.Type().Numeric() })
				}
				changes := s.device.Changes()
				for _, access := range accessLevels {
					rig := s.startWith(access, slowPolls+before.keysFor(kind)).WaitOnline()
					if _, guarded := before.settings[s.Setting]; guarded {
						testkit.Equal(t, "the set is refused", rig.Set(s.Setting, s.Values[0]).Err != nil, true)
					}
					s.callAll(rig, before.ownActions)
					rig.Stop()
				}
				if s.SilenceIsNormal { // its settings cannot be read
					testkit.Equal(t, "changes", s.device.Changes(), changes)
				} else {
					after := s.survey(func(*bridgetest.Rig) {})
					for path, value := range before.settings {
						testkit.Equal(t, path+" on the device", after.settings[path], value)
					}
				}
				// No rule can stop what the device's own functions do, but the access level binds them.
				for _, access := range accessLevels {
					rig := s.startWith(access, slowPolls+before.keysFor(kind)).WaitOnline()
					s.callAll(rig, before.functions)
					rig.Stop()
				}
			})
		})
	}
}

// The attempts would prove nothing if they failed by themselves.
func TestWithoutRulesTheAttemptsChangeTheDevice(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		before := s.surveyMarked()
		checked := slices.DeleteFunc(before.ownActions, func(p point.Point) bool { return p.Reach != point.ReachChecked })
		// These have no action that reaches a setting: ThingSet v0.2 keeps none for its reports, and Modbus only reads.
		if len(checked) == 0 || s.protocol.Name == "modbus" || strings.HasPrefix(s.variant, "v0.2") {
			return
		}
		rig := s.ready(s.startWith(point.AccessAdmin, slowPolls))
		s.callAll(rig, checked)
		rig.Get("")
		kept := slices.DeleteFunc(rig.Snapshot().Readings, func(reading point.Sample) bool {
			value, isSetting := before.settings[reading.Path]
			return !isSetting || value != reading.Value
		})
		testkit.Equal(t, "some setting has changed", len(kept) < len(before.settings), true)
	})
}

func TestAReloadOfRulesKeepsTheSession(t *testing.T) {
	forEachModel(t, func(t *testing.T, s *subject) {
		rig := s.ready(s.start(point.AccessReadWrite))
		rig.Set(s.Setting, s.Values[0]).OK()
		rig.Reload(s.keys(point.AccessAdmin, fmt.Sprintf("poll: 1s, publish: all, exclude: [%q], points: [{match: %q, label: New}],", s.Reading, s.Setting)))
		testkit.Equal(t, "label and exclusion", fmt.Sprint(rig.Point(s.Setting).Label, " ", rig.HasPoint(s.Reading)), "New false")
		rig.WaitReadings(s.Counter, 2)
		rig.Get(s.Setting).Is(s.Values[0])
		testkit.Equal(t, "link events", len(rig.Events(point.EventLink)), 1)
	})
}
