package thingset

import (
	"fmt"
	"testing"

	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
)

func TestMistakesInOptions(t *testing.T) {
	for keys, want := range map[string]string{
		"options: {mode: cbor}":                                              "binary",
		"options: {framing: plain}":                                          "only with mode: binary",
		"options: {mode: binary, functions: [Reset]}":                        "function_ids",
		"options: {function_ids: {Reset: 65536}}":                            "65535",
		"options: {function_ids: {Reset: 1, Save: 1}}":                       "same id as Reset",
		"options: {reports: [{name: mLive}]}":                                "changes nothing",
		"options: {reports: [{enabled: true}]}":                              "expected the name",
		"options: {reports: [{name: a, period: 1s}, {name: a, period: 2s}]}": "already in the list",
		"access: read-only, options: {reports: [{name: a, enabled: true}]}":  "read-only",
		"options: {nodes: [{id: a/b}]}":                                      "node id",
		"options: {nodes: [{id: A, name: x}, {id: B, name: x}]}":             "already taken",
		"options: {nodes: [{id: A, name: a/b}]}":                             "may not hold",
	} {
		_, err := bridgetest.Load(bridgetest.Setup{Protocol: Protocol(), Keys: keys})
		testkit.Contains(t, fmt.Sprint(err), want)
	}
}
