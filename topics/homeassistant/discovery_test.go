package homeassistant

import (
	"fmt"
	"strings"
	"testing"

	"edgebridge/bridge"
	"edgebridge/internal/testkit"
	"edgebridge/point"
	"edgebridge/topics"
)

var gateway = Gateway{Prefix: "homeassistant", Tree: topics.Tree{Prefix: "edgebridge", Gateway: "cellar"}}

func announce(points ...point.Point) Announcement {
	return gateway.Announce("solar", bridge.Description{Protocol: "thingset", Access: point.AccessAdmin, Points: points})
}

func reading(path, unit string) point.Point {
	return point.Point{Path: path, Kind: point.KindState, Type: point.TypeFloat, Unit: unit}
}

// Users' histories and automations hang on these, so they must never change.
func TestIDsAreStableAndDistinct(t *testing.T) {
	a := announce(reading("a/b", ""), reading("a_b", ""), reading("A/B", ""))
	testkit.Equal(t, "topic", gateway.Topic("solar"), "homeassistant/device/edgebridge_cellar_solar_fdaa8c5e4e/config")
	testkit.Equal(t, "unique id", a.components[0].UniqueID, "edgebridge_cellar_solar_fdaa8c5e4e_a_b_c14cddc033")
	ids := map[string]bool{}
	for _, c := range a.components {
		ids[c.UniqueID], ids[c.Name] = true, true
	}
	testkit.Equal(t, "distinct ids and names", len(ids), 2*(3+2))
}

func TestClasses(t *testing.T) {
	for name, want := range map[[2]string]string{
		{"V", "Bat_V"}: "voltage measurement", {"%", "rSOC_pct"}: "battery measurement", {"%", "duty"}: " measurement",
		{"Wh", "SolarInTotal_Wh"}: "energy total_increasing", {"Wh", "sCapacity_Wh"}: "energy_storage measurement", {"Wh", "net"}: "energy total",
		{"°C", "pid/error"}: " measurement", {"Ah", "x"}: " measurement", {"g", "accel/x"}: " measurement",
	} {
		deviceClass, stateClass := classify(name[0], name[1])
		testkit.Equal(t, name[1], deviceClass+" "+stateClass, want)
	}
}

func TestALifetimeCounterNeedsNoTellingName(t *testing.T) {
	energy, cycles := reading("stored", "Wh"), point.Point{Path: "NCyc", Kind: point.KindState, Type: point.TypeInt, Counter: true}
	energy.Counter = true
	for i, c := range announce(energy, cycles).components[:2] {
		testkit.Equal(t, c.Name, c.DeviceClass+" "+c.StateClass, []string{"energy total_increasing", " total_increasing"}[i])
	}
}

func TestDeviceTextNeverReachesATemplate(t *testing.T) {
	const evil = "{{ evil }}"
	option := point.Point{Path: evil, Label: evil, Unit: evil, Kind: point.KindState, Type: point.TypeEnum, Writable: true, Limits: point.Limits{Options: []string{evil, "NONE"}}}
	a := announce(option, point.Point{Path: evil + "2", Kind: point.KindEvent}, reading(evil+"3", evil))
	for _, c := range a.components {
		testkit.Equal(t, "a template holds it", strings.Contains(c.ValueTemplate+c.CommandTemplate, "evil"), false)
	}
	testkit.Equal(t, "options", fmt.Sprint(a.components[2].Options), "[{{ evil }} (none)]")
}

func TestALargeDeviceShowsItsMeasurements(t *testing.T) {
	var points []point.Point
	for i := range 35 {
		for j, category := range []point.Category{"internal", "internal", "internal", "internal", "config", "config", "diagnostic", ""} {
			points = append(points, reading(fmt.Sprint("block", i, "/field", j), "°C"))
			points[len(points)-1].Category = category
		}
	}
	a := announce(append(points, point.Point{Path: "_device/reboot", Kind: point.KindAction, Admin: true})...)
	testkit.Equal(t, "entities", len(a.components), 4*35+2)
	for i, c := range a.components {
		testkit.Equal(t, c.Name+" is enabled", c.Enabled == nil, i < 35 || i >= 4*35)
	}
}

func TestWhichFunctionsAreButtons(t *testing.T) {
	unknown := []point.Arg{{Name: "arguments", Optional: true}}
	for _, c := range []struct {
		point.Point
		want string
	}{
		{point.Point{Path: "xStart"}, "disabled"},
		{point.Point{Path: "xSetDefaults"}, "disabled"},
		{point.Point{Path: "xStart", CategoryByRule: true}, "enabled"},
		{point.Point{Path: "xStart", CategoryByRule: true, Category: point.CategoryConfig}, "disabled"},
		{point.Point{Path: "xStart", CategoryByRule: true, Admin: true}, "none"},
		{point.Point{Path: "xPreset", CategoryByRule: true, Args: []point.Arg{{Name: "capacity"}}}, "none"},
		{point.Point{Path: "f_start", Args: unknown, Help: "Takes no arguments"}, "disabled"},
		{point.Point{Path: "f_clock", Args: unknown, Help: "Takes the hour"}, "none"},
		{point.Point{Path: "f_set_clock", Args: unknown}, "none"},
		{point.Point{Path: "f_set_sail", Args: unknown, CategoryByRule: true}, "enabled"},
	} {
		c.Kind = point.KindAction
		got := "none"
		if button := announce(c.Point).components[0]; button.Platform == "button" {
			got = map[bool]string{true: "enabled", false: "disabled"}[button.Enabled == nil]
		}
		testkit.Equal(t, fmt.Sprintf("%+v", c.Point), got, c.want)
	}
}

func TestEnergyCountersOutlastAnyCrowd(t *testing.T) {
	points := []point.Point{reading("total", "Wh")}
	for i := range 2 * mostInternal {
		points = append(points, reading(fmt.Sprint("field", i), "V"))
	}
	for i := range points {
		points[i].Category = point.CategoryInternal
	}
	counter := announce(points...).components[0]
	testkit.Equal(t, "counter", fmt.Sprintf("%s %q %t", counter.Name, counter.Category, counter.Enabled == nil), `Total "" true`)
}
