package rap

import (
	"testing"
	"testing/synctest"

	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestTheWaitForNodesHoldsUpNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		model := Models()[0]
		socket := bridgetest.NewSocket(t, model.New())
		rig := bridgetest.Start(t, bridgetest.Setup{Protocol: Protocol(), Dial: socket.Dial, Keys: "timeout: 8s, options: " + socket.Options}).WaitOnline()
		rig.WaitReadings(model.Tour.Counter, 3)
		nodes := rig.Submit(point.VerbCall, "_device/nodes", "")
		rig.Set(model.Tour.Setting, "13.5").Is("13.5")
		rig.WaitReadings(model.Tour.Counter, 3)
		testkit.Equal(t, "results so far", len(nodes), 0)
		testkit.Contains(t, (<-nodes).Value.String(), `"attached":true`, `"name":`)
	})
}
