package thingset

import (
	"fmt"
	"testing"
	"testing/synctest"

	"edgebridge/adapters/thingset/internal/simulator"
	"edgebridge/internal/base/drop"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestNodesBehindAGateway(t *testing.T) {
	inEachMode(t, func(t *testing.T, framing string) {
		const first, second, limit = simulator.NodeID + "/", simulator.SecondNodeID + "/", "Conf/sCellUndervoltage_V"
		gateway := simulator.NewGateway()
		rig := startSim(t, inMode(gateway, framing), "poll: 1h, ", "password: "+simulator.Password+", reports: [{name: "+first+"mLive, period: 20ms, members: [Device/rReadCount]}]")
		testkit.Equal(t, "model", rig.Snapshot().Info["model"], "CAN gateway")
		wantPoint(t, rig, second+"Meas/rPackVoltage_V", "state float V false "+simulator.SecondNodeID+": Pack voltage")
		testkit.Equal(t, "category", rig.Point(second+"_Reporting/mLive/sEnable").Category, point.CategoryInternal)
		rig.Set(second+limit, "2.6").Is("2.6")
		rig.Get(first + limit).Is("2.5")
		rig.Call(second+"Conf/xPresetLFP", "80").Is("0")
		rig.Call(setReport, `{"name":"`+second+`mLive","members":["`+first+`Meas/rSOC_pct"]}`).Fails(point.CodeInvalidValue)
		quiet := len(rig.Readings(second + "Device/rReadCount"))
		rig.WaitReadings(first+"Device/rReadCount", 3)
		testkit.Equal(t, "readings of the other node", len(rig.Readings(second+"Device/rReadCount")), quiet)
		testkit.Equal(t, "readings without a point", rig.Drops.Count(drop.UnknownPoint), 0)
		rig.AssertNeverShown(simulator.Password)
		rig.AssertNeverShown("not-for-mqtt")

		gateway.RemoveNode(simulator.SecondNodeID)
		gateway.AddNode("F00D")
		rig.Get("").OK()
		rig.WaitValue(second+limit, "null")
		rig.Set(second+limit, "2.7").Fails(point.CodeTimeout, "not sent", "cannot reach")
		rig.Get("").OK()
		testkit.Equal(t, "the lost node is there", rig.HasPoint(second+limit), false)
		rig.Set("F00D/"+limit, "2.8").Is("2.8")
		testkit.Equal(t, "reconnects", rig.Health().Reconnects, 0)
	})
}

func TestNamedNodesAreWaitedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gateway := simulator.NewGateway()
		rig := startSim(t, gateway.InText(), "", "nodes: [{id: "+simulator.SecondNodeID+", name: aft}, {id: F00D, name: bow}], reports: [{name: bow/mLive, period: 7s}]")
		rig.WaitValue("aft/pNodeID", `"`+simulator.SecondNodeID+`"`)
		rig.WaitEvent(point.EventLog, "the node bow cannot be reached")
		gateway.AddNode("F00D")
		rig.WaitValue("bow/_Reporting/mLive/sPeriod_ms", "7000")
		testkit.Equal(t, "a node that is not named is there", rig.HasPoint(simulator.NodeID+"/pNodeID"), false)
		testkit.Equal(t, "warnings", len(rig.Events(point.EventLog)), 1)
	})
}

func TestNodesOnAnOrdinaryDeviceAreExplained(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		recorded(t, "0.6").start(t, "options: {nodes: [{id: F00D}]}").WaitEvent(point.EventLog, "not a gateway")
	})
}

func documentedGateway(t *testing.T) *script {
	const node = "/C0FFEE0012345678"
	return &script{otherwise: ":A4", answers: map[string]string{
		"?/": ":85/ {}", "?": `:85 {"pNodeID":"6A7E","rUptime_s":1,"t_s":5}`, "?rUptime_s": ":85 1", "?/ null": documentedAnswer(t, "?/ null"),
		"?" + node: ":85" + node + ` {"t_s":0,"Bat":null,"eError":["t_s"]}`, "?" + node + "/Bat": ":85" + node + ` {"rVoltage_V":12.0}`,
		"?" + node + "/Bat/rVoltage_V": documentedAnswer(t, "?"+node+"/Bat/rVoltage_V"),
	}}
}

func TestDocumentedGateway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const node = "C0FFEE0012345678"
		device := documentedGateway(t)
		rig := device.start(t, "")
		rig.Get(node + "/Bat/rVoltage_V").Is("12.9")
		device.say(t, "#/"+node+"/eError {\"t_s\":1}\n#/FFFF/eError {\"t_s\":2}\n#/"+node+"/Log {\"rMessage\":\"hot\"}\n#/6A7E/rUptime_s 9\n")
		rig.WaitValue("rUptime_s", "9")
		rig.WaitEvent(point.EventLog, node+": hot")
		testkit.Equal(t, "times", fmt.Sprint(rig.Values(node+"/t_s"), rig.Values("t_s")), "[0 1] [5]")
		testkit.Equal(t, "reports of an unknown node", rig.Drops.Count(drop.UnknownPoint), 1)

		// A node's late answer is not the gateway's.
		device.answer("?rUptime_s", ":85/"+node+" 99\n:85 10")
		rig.Get("rUptime_s").Is("10")
	})
}

func TestASilentNodeLeavesTheGatewayOnline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const node = "C0FFEE0012345678"
		device := documentedGateway(t)
		rig := device.start(t, "")
		root := device.answers["?/"+node]
		device.answer("?/"+node, "").answer("?/"+node+"/_sync", "")
		rig.Get("").OK()
		rig.WaitValue(node+"/Bat/rVoltage_V", "null")
		rig.Get("rUptime_s").Is("1")
		device.answer("?/"+node, root).answer("?/"+node+"/_sync", ":A4/"+node)
		rig.Get("").OK()
		rig.WaitValue(node+"/Bat/rVoltage_V", "12")
		testkit.Equal(t, "reconnects", rig.Health().Reconnects, 0)
	})
}
