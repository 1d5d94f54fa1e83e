package config

import (
	"errors"
	"strings"
	"testing"

	"edgebridge/internal/base/textfile"
	"edgebridge/internal/link"
)

// FuzzLoad covers the decoding of text, the configuration, durations, sizes, URLs and links.
func FuzzLoad(f *testing.F) {
	f.Add([]byte(clean), "MQTT__URL=a,b")
	f.Add([]byte("x-a: &a {poll: 1s}\ndevices: [{<<: *a, name: a, protocol: thing, link: /dev/a, options: {names: {1: x}}}]"), "DEVICES__0__BAUD=1")
	f.Add([]byte("\xff\xfe{\x00}\x00"), "")
	f.Fuzz(func(t *testing.T, content []byte, variable string) {
		text, err := textfile.Decode(content)
		// Keys that name files would have the fuzzer read this machine's.
		if lower := strings.ToLower(text + variable); err != nil || strings.Contains(lower, "file") || strings.Contains(lower, "tls") {
			return
		}
		c, err := Load(Sources{Text: text, Environment: []string{environmentPrefix + variable}}, protocols)
		if mistakes, _ := errors.AsType[Mistakes](err); err != nil {
			if len(mistakes) == 0 {
				t.Fatalf("an error without mistakes: %v", err)
			}
			return
		}
		for _, device := range c.Devices {
			if _, err := link.Parse(device.Link, 0); err != nil || device.Options == nil || device.Poll <= 0 {
				t.Fatalf("accepted %+v: %v", device, err)
			}
		}
	})
}
