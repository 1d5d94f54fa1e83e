package spark

import (
	"edgebridge/adapters/spark/internal/simulator"
	"edgebridge/internal/sim"
)

// Models returns a simulated Spark 3 for each dialect, the newest first.
func Models() []sim.Model {
	model := func(variant, protocolDate string) sim.Model {
		return sim.Model{
			Variant: variant,
			Tour: sim.Tour{
				Reading: "fridge/value", Counter: "counter/start",
				Setting: "fridge/storedSetting", Values: [2]string{"18.5", "20.1"},
				Action: "_device/list_stored", AdminAction: "_device/reboot",
			},
			New: func() sim.Device { return simulator.New(protocolDate).Device() },
		}
	}
	models := []sim.Model{
		model("protobuf-named", "2024-07-07"), model("protobuf-nested", "2024-03-11"),
		model("protobuf-flat", "2023-07-20"), model("hex", "2020-10-08"),
	}
	models[0].DemoName = "fridge"
	return models
}
