package rap

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/adapters/rap/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestEveryErrorCodeIsWorded(t *testing.T) {
	meanings := map[string]bool{}
	for code := codec.Status(1); code <= 0x16; code++ {
		testkit.Equal(t, "code", statusOf(statusError(code, "")), code)
		meanings[code.Meaning()] = true
	}
	testkit.Equal(t, "different meanings", len(meanings), 0x16)
	testkit.Equal(t, "message", statusError(codec.Status(0x15), "").Message, "the device answered with error 15, bad offset")
	testkit.Equal(t, "message", statusError(codec.Status(0x7F), "hot\n").Message, `the device answered with error 7F, unknown error: "hot\n"`)
}

func TestTraceHidesSecrets(t *testing.T) {
	for _, line := range []string{
		simulator.WithCRC("$+e::f_login-oper::hunter2:#"), simulator.WithCRC("$-e:1B:f_login-oper::hunter2::14:not hunter2#"), simulator.WithCRC("$-e:1B:::hunter2::0:#"),
		simulator.WithCRC("$-?v:3:sms_password::::0:7,hunter2#"), simulator.WithCRC("$-e::f_lxgin-oper::hunter2::1:#"), "$-e:1B:f_lxgin-oper::hunter2::0:#0000",
		"$+e::f_lxgin-oper::hunter2:#", "$+e::f_login-oper::hunter2" + simulator.WithCRC("$-?v:0:b1v::::0:1#"), "er2:#8E40 hunter2",
	} {
		if shown := showLine(point.Received, line, true); strings.Contains(shown, "hunter2") {
			t.Errorf("%q is shown as %q", line, shown)
		}
	}
	testkit.Equal(t, "a login", showLine(point.Sent, simulator.WithCRC("$+e::f_login-oper::hunter2:80#"), true), "$+e::f_login-oper::********:80#")
	testkit.Equal(t, "a value", showLine(point.Received, "$-?v:0:b1v::::0:12.84#6866", true), "$-?v:0:b1v::::0:12.84#6866")
}

func TestGreetingIsAnsweredAndRecognised(t *testing.T) {
	for _, network := range []*simulator.Network{simulator.NewBoat(), simulator.NewTerseBoat()} {
		answer := func(lines string) string {
			var replies strings.Builder
			network.ServeWith(t.Context(), struct {
				io.Reader
				io.Writer
			}{strings.NewReader(lines), &replies}, func(line string, answer func(string) string) string { return answer(line) })
			return replies.String()
		}
		greeting := string(Protocol().Greetings[0])
		testkit.Equal(t, "recognised", recognise([]byte("noise\n"+answer(greeting))), true)
		answer("$+e::f_lamp_test:::#" + greeting) // a call that was cut off before its CRC
		testkit.Equal(t, "changes", network.Device().Changes(), 0)
	}
}

func TestMistakesInOptionsAreNamed(t *testing.T) {
	for options, want := range map[string]string{
		"login: oper":                                 "a login needs its password",
		"password: x":                                 "the level that it opens",
		"login: boss, password: x":                    "syscfg",
		`login: oper, password: "a:b"`:                "cannot carry ':'",
		"nodes: [{name: a/b, id: 1}]":                 "nodes[0].name",
		"nodes: [{name: a, id: xyz}]":                 "hex digits",
		"nodes: [{name: a, id: 1}, {name: a, id: 2}]": "another node has this name",
		"nodes: [{name: a, id: +18885551212}, {name: b, id: fffffffb9a555b94}]": "another node has this id",
		"periodic: {period: 5}":     "name the points",
		"periodic: {points: [b1v]}": "a period of at least 1",
		"character_delay: 5s":       "such as 5ms",
	} {
		_, err := bridgetest.Load(bridgetest.Setup{Protocol: Protocol(), Keys: "options: {" + options + "}"})
		testkit.Contains(t, fmt.Sprint(err), want)
	}
}
