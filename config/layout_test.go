package config

import (
	"fmt"
	"testing"

	"edgebridge/internal/testkit"
)

func TestTheLayoutsKeysAsPeopleTypeThem(t *testing.T) {
	for keys, want := range map[string]string{
		"":                                     "layout: points\n  batch_interval: 0s\n  state_interval: 1s\n",
		"layout: Batch, batch-interval: 1 min": "layout: batch\n  batch_interval: 1m0s\n",
		"state_interval: 0":                    "state_interval: 0s\n",
		"state_interval: OFF":                  `state_interval: "off"`,
		"state_interval: false":                `state_interval: "off"`,
		"state_interval: 5":                    "5 has no unit",
		"state_interval: never":                "or write off",
		"state_interval: -1s":                  "is not a duration",
		"batch_interval: off":                  "is not a duration",
		"batch_interval: 2h":                   "from 0s to 1h",
		"layout: batches":                      `did you mean "batch"`,
		"state_interval: off}\nhomeassistant: {enabled: true": "mqtt.state_interval: cannot be off while homeassistant is enabled",
	} {
		loaded, err := load(t, oneDevice+"mqtt: {"+keys+"}")
		got := fmt.Sprint(err)
		if err == nil {
			printed, _ := loaded.YAML()
			got = string(printed)
		}
		testkit.Contains(t, got, want)
	}
}
