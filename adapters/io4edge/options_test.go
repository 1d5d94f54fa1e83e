package io4edge

import (
	"fmt"
	"testing"

	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

// These tests only load configurations, so no link is dialled or looked up.

func TestMistakesInBlocksAreNamed(t *testing.T) {
	const digital, can = "name: a, port: 1, type: binaryIoTypeC, ", "name: a, port: 1, type: canL2, "
	for block, want := range map[string]string{
		"name: a, type: canL2":                                         "blocks[0].port: is missing",
		"name: a, type: canL2, port: 9":                                "core",
		"name: core, type: canL2, port: 1":                             "kept for the device",
		"name: a/b, type: canL2, port: 1":                              "one short topic level",
		"name: a, type: analoginTypA, port: 1":                         "did you mean",
		"name: a, type: eeprom, port: 1":                               "raw: true",
		"name: a, type: analogInTypeA, port: 1, sample_rate: 5000":     "from 300 to 4000",
		"name: a, type: motionSensor, port: 1, sample_rate: 12":        "one of 12.5, 25",
		"name: a, type: colorLED, port: 1, stream: false":              "does not apply",
		"name: a, type: x, raw: true, port: 1, configuration: '!'":     "base64",
		can + "}, {name: A, type: canL2, port: 1":                      "already the port",
		can + "listen_only: true":                                      "bitrate: is missing",
		can + "bitrate: 250":                                           "from 1000",
		can + "bitrate: 250000, sample_point: 875":                     "percentage",
		can + "filters: [{match: 1}, {match: 2}]":                      "at most 1",
		can + "bucket: 50, buffer: 20":                                 "buffer: must be from 50",
		digital + "channels: [{mode: output}]":                         "channel's number",
		digital + "channels: [{channel: 0}]":                           "mode: is missing",
		digital + "channels: [{channel: 0, mode: input, initial: on}]": "must be output",
		digital + "channels: [{channel: 0, mode: input, gain: 2}]":     "gain: does not apply",
		digital + "channels: [{channel: 0, mode: output, watchdog: 1s}, {channel: 1, mode: output, watchdog: 2s}]": "one time for all",
	} {
		_, err := bridgetest.Load(bridgetest.Setup{Protocol: Protocol(), Keys: "options: {blocks: [{" + block + "}]}"})
		testkit.Contains(t, fmt.Sprint(err), want)
	}
}

func TestMDNSLinks(t *testing.T) {
	for _, link := range []string{"mdns://door.1", " MDNS://door.1.local./", "mdns://door.1/_io4edge-core._tcp"} {
		loaded := bridgetest.Configure(t, bridgetest.Setup{Protocol: Protocol(), Link: link, Keys: "options: {blocks: [{name: a, type: CANL2}]}"})
		testkit.Equal(t, "link", loaded.Devices[0].Link, "mdns://door.1/_io4edge-core._tcp")
	}
	silent := Protocol()
	silent.Services = nil
	for link, want := range map[string]string{"mdns://": "no valid device id", "mdns://a:9999": "takes no port", "mdns://a/b": "not a service type", "mdns://a": "do not announce"} {
		_, err := bridgetest.Load(bridgetest.Setup{Protocol: silent, Link: link})
		testkit.Contains(t, fmt.Sprint(err), want)
	}
}

var announced = []point.Service{
	{Name: "analogInTypeA1", Type: "_io4edge_analogInTypeA._tcp", Port: 10000}, {Name: "analogInTypeA2", Type: "_io4edge_analogInTypeA._tcp", Port: 10001},
	{Name: "binio", Type: "_io4edge_binaryIoTypeA._tcp", Port: 10002}, {Name: "core", Type: "_io4edge_ssm._tcp", Port: 10003},
}

func placed(d *driver, services []point.Service) (all []string) {
	d.assignPorts(services)
	for _, b := range d.blocks {
		all = append(all, fmt.Sprintf("%s:%d:%t%s", b.Name, b.Port, b.Raw, b.whyNoPort))
	}
	return all
}

func TestAnnouncedBlocksAreAdopted(t *testing.T) {
	d := &driver{options: &options{}}
	const want = "[analogInTypeA1:10000:false analogInTypeA2:10001:false binio:10002:false core~2:10003:true]"
	testkit.Equal(t, "blocks", fmt.Sprint(placed(d, announced)), want)
	first := d.blocks[0]
	testkit.Equal(t, "blocks after a lost answer", fmt.Sprint(placed(d, announced[:2])), want)
	testkit.Equal(t, "the block that holds the settings", d.blocks[0], first)
}

func TestConfiguredBlocksAreMatchedWithoutGuessing(t *testing.T) {
	for blocks, want := range map[string]string{
		"{name: dio, type: binaryIoTypeA}":                                        "[dio:10002:false]",
		"{name: a, type: analogInTypeA, instance: analogintypea2}":                "[a:10001:false]",
		"{name: analogInTypeA1, type: analogInTypeA}":                             "[analogInTypeA1:10000:false]",
		"{name: a, type: analogInTypeA}":                                          "announces: analogInTypeA1, analogInTypeA2",
		"{name: a, type: binaryIoTypeA}, {name: b, type: binaryIoTypeA, port: 5}": "a:0:falseset the block's instance",
		"{name: a, type: canL2}":                                                  "no block of the type canL2",
	} {
		device := bridgetest.Configure(t, bridgetest.Setup{Protocol: Protocol(), Link: "mdns://x", Keys: "options: {blocks: [" + blocks + "]}"}).Devices[0]
		testkit.Contains(t, fmt.Sprint(placed(device.Options.NewDriver(device.Settings()).(*driver), announced)), want)
	}
}
