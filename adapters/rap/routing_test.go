package rap

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"edgebridge/adapters/rap/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestRoutedNodeHasItsOwnPoints(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), withAft)
		described(t, rig, "aft/b1v", `"label":"aft Battery 1 volts"`)
		rig.WaitValue("aft/_online", "true")
		rig.Set("aft/b1_low_v", "24").Is("24")
		rig.Call("aft/f_ah_zero", "").OK()
		rig.WaitValue("aft/b1_ah_used", "0")
		testkit.Equal(t, "sets", len(b.sent(toAft+"$+s::b1_low_v::24.0:")), 1)
		for path, above20 := range map[string]bool{"b1v": false, "aft/b1v": true} {
			for _, reading := range rig.Readings(path) {
				volts, _ := reading.Value.Float()
				testkit.Equal(t, path+" is the 24 V bank", volts > 20, above20)
			}
		}
	})
}

func TestNodeByPhoneNumberWithItsOwnPoll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := simulator.NewBoat()
		network.Nodes[1].ID = "fffffffb9a555b94"
		b, rig := startBoat(t, network, "options: {nodes: [{name: buoy, id: +18885551212, poll: 1h, login: oper, password: "+simulator.Password+"}]}")
		rig.WaitValue("buoy/b1_ah_used", "42.5")
		rig.WaitReadings("read_count", 5)
		testkit.Equal(t, "at most the first read and one round", len(b.sent("$+?v::b1_ah_used")) <= 2, true)
		rig.Call("buoy/f_ah_zero", "").OK()
		testkit.Contains(t, rig.Call("_device/routes", "+1 888 555 1212").OK().Value.String(), `"node_id":"fffffffb9a555b94","phone":"+18885551212"`)
		testkit.Equal(t, "all logins go to it", len(b.sent("$+e::f_login")), len(b.sent("b94$+e::f_login")))
	})
}

func TestADeadNodeGoesBadAloneAndComesBack(t *testing.T) {
	for name, reply := range map[string]func(string, device) string{
		"silent": func(string, device) string { return "" },
		"error 16": func(line string, answer device) string {
			return answer(strings.Replace(line, toAft, "&:999", 1))
		},
	} {
		t.Run(name, onFakeClock(func(t *testing.T) {
			b, rig := startBoat(t, simulator.NewBoat(), shortTimeout+withAft)
			rig.WaitValue("aft/b1_ah_used", "42.5")
			b.setInterceptor(func(line string, answer device) string {
				if strings.HasPrefix(line, toAft) {
					return reply(line, answer)
				}
				return answer(line)
			})
			rig.WaitValue("aft/_online", "false")
			rig.WaitValue("aft/b1_ah_used", "null")
			rig.Set("aft/b1_low_v", "24").Fails(point.CodeOffline, "aft")
			rig.Call("aft/f_ah_zero", "").Fails(point.CodeOffline)
			rig.Get("aft/_online").Is("false")
			rig.WaitReadings("read_count", 5)
			rig.Get("").OK()
			b.setInterceptor(nil)
			rig.WaitValue("aft/b1_ah_used", "42.5")
			testkit.Equal(t, "reconnects", rig.Health().Reconnects, 0)
			testkit.Equal(t, "changes", b.Device().Changes(), 0)
		}))
	}
}

func TestManySilentNodesDoNotStarveTheRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newTestNetwork(t, simulator.NewBoat(), nil)
		b.answerWith("&:", "")
		rig := b.start("options: {nodes: [{name: a, id: 1, timeout: 100ms}, {name: b, id: 2, timeout: 100ms}, {name: c, id: 3, timeout: 100ms}]}")
		b.waitSent("&:3$+?N", 2)
		all := b.sent("")
		last := slices.IndexFunc(all, func(line string) bool { return strings.HasPrefix(line, "&:3$+?t") })
		probes := 0
		for _, line := range all[last+1:] {
			if strings.Contains(line, "?v::read_count") {
				probes = 0
			} else if strings.Contains(line, "$+?N") {
				probes++
			}
			testkit.Equal(t, "at most one probe in a round", probes <= 1, true)
		}
		testkit.Equal(t, "online", rig.Health().Online, true)
	})
}

func TestASilentNodeKeepsItsPointsAcrossARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newTestNetwork(t, simulator.NewBoat(), nil)
		b.dataDir = t.TempDir()
		rig := b.start(withAft)
		b.waitSent("$+?D::f_login", 2)
		rig.WaitReadings("read_count", 2)
		rig.Stop()

		b.answerWith(toAft, "")
		rig = b.start(shortTimeout + withAft)
		rig.WaitValue("aft/b1v", "null")
		for _, description := range rig.Descriptions() {
			testkit.Contains(t, point.Marshal(description.Points).String(), `"label":"aft Battery 1 volts"`, `"path":"alarms/bit4"`)
		}
	})
}

func TestADamagedCacheIsRefused(t *testing.T) {
	for _, document := range []string{`{"format":2}`, `{"format":1,"nodes":[{"objects":[{"name":"a:b","type":{"role":"f"}}]}]}`, `{"format":1,"no`} {
		_, err := parseCache([]byte(document))
		testkit.Equal(t, document+" is refused", err != nil, true)
	}
}

func TestADeviceThatCannotRouteIsNotTakenForTheNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newTestNetwork(t, simulator.NewBoat(), func(line string, answer device) string { return answer(strings.TrimPrefix(line, toAft)) })
		rig := b.start(shortTimeout + withAft)
		rig.WaitValue("aft/_online", "false")
		testkit.Equal(t, "has the attached node's points", rig.HasPoint("aft/b1v"), false)
	})
}

func TestUnroutedRequestsMayGetRoutedReplies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newTestNetwork(t, simulator.NewTerseBoat(), func(line string, answer device) string {
			return simulator.WithCRC("&777:102004d21$-?v:2:b1_float_v::::0:99.00#") + answer("&:"+line)
		})
		rig := b.start("")
		rig.Get("b1_float_v").Is("13.4")
		testkit.Equal(t, "a stranger's value was taken", slices.Contains(rig.Values("b1_float_v"), "99"), false)
	})
}

func TestRoutedCRCIsChosenAtFirstContact(t *testing.T) {
	for name, takes := range map[string]func(body, crc string) bool{
		"over the header": func(body, crc string) bool { return crc == simulator.CRC(body) },
		"none":            func(_, crc string) bool { return crc == "" },
	} {
		t.Run(name, onFakeClock(func(t *testing.T) {
			b := newTestNetwork(t, simulator.NewBoat(), func(line string, answer device) string {
				body, crc, _ := strings.Cut(line, "#")
				if !strings.HasPrefix(line, toAft) {
					return answer(line)
				} else if takes(body+"#", crc) {
					return answer(body + "#")
				}
				return simulator.WithCRC("$-::::::1:#")
			})
			rig := b.start(withAft)
			rig.WaitValue("aft/b1_ah_used", "42.5")
			rig.Call("aft/f_ah_zero", "").OK()
			testkit.Equal(t, "calls", len(b.sent("$+e::f_ah_zero")), 1)
		}))
	}
}

func TestNoiseDoesNotCostANodeItsCRC(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), withAft)
		rig.WaitValue("aft/b1_ah_used", "42.5")
		b.answerWith(toAft, simulator.WithCRC("$-::::::1:#"))
		rig.WaitValue("aft/b1_ah_used", "null")
		for _, line := range b.sent(toAft) {
			testkit.Equal(t, "request", line+"\n", simulator.WithCRC(line[:strings.Index(line, "#")+1]))
		}
	})
}

func TestNodesAreFoundByBroadcast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := simulator.NewBoat()
		network.Nodes = append(network.Nodes, simulator.NewBatteryMonitor(network, "103000b21"))
		b, rig := startBoat(t, network, shortTimeout+"options: {find_nodes: true, nodes: [{name: aft, id: 103000A11}]}")
		rig.WaitValue("103000b21/b1_ah_used", "42.5")
		testkit.Equal(t, "a node is listed twice", rig.HasPoint("102004d20/_online") || rig.HasPoint("103000a11/_online"), false)
		const known = `[{"node_id":"102004d20","attached":true},{"node_id":"103000a11","name":"aft"}`
		rig.Call("_device/nodes", "").Is(known + `,{"node_id":"103000b21","name":"103000b21"}]`)

		b.Locked(func() { b.Nodes = b.Nodes[:2] })
		rig.WaitValue("103000b21/b1v", "null")
		rig.WaitValue("103000b21/_online", "false")
		rig.Call("_device/nodes", "").Is(known + "]")
		testkit.Equal(t, "the node that has gone is kept", rig.HasPoint("103000b21/b1v"), false)
	})
}
