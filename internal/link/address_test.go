package link

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
)

func TestLinksAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]string{
		"TCP://Host:9/": "tcp://Host:9", "host:9": "tcp://host:9", "tcp://host": "tcp://host:8332", "[::1]:9": "tcp://[::1]:9",
		"serial:///dev/a": "/dev/a", "mdns://io.local.": "mdns://io",
		"CAN://can0/": "can://can0", "can:vcan1": "can://vcan1", "can:9000": "tcp://can:9000", "slcan:9": "tcp://slcan:9",
		"slcan:/dev/a": "slcan:/dev/a", "slcan:///dev/a": "slcan:/dev/a", "slcan://dev/a": "slcan:/dev/a", "SLCAN: ./a": "slcan:./a",
		"can0": `write "can://can0"`, "slcan:can0": `write "can://can0"`, "can:///dev/a": `write "slcan:/dev/a"`,
		"can://": "no valid interface", "can://sixteen-letters0": "no valid interface", "slcan:": "no serial port",
		"ttyUSB0": `write "/dev/ttyUSB0"`, "udp://host:9": "no kind of link", "host:99999": "not a port", "tcp://::1:9": "square brackets",
	} {
		address, err := Parse(text, 8332)
		if err == nil {
			testkit.Equal(t, text, address.String(), want)
		} else {
			testkit.Contains(t, fmt.Sprint(err), want)
		}
	}
}

func TestAPrintedLinkParsesToItself(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringMatching(`(tcp://|mdns://|/dev/|can://|slcan:/|)[a-z0-9.:\[\]-]{0,12}(:[0-9]{1,5})?`).Draw(t, "link")
		if first, err := Parse(text, 9); err == nil {
			if again, err := Parse(first.String(), 0); err != nil || again != first {
				t.Fatalf("%+v became %+v, %v", first, again, err)
			}
		}
	})
}
