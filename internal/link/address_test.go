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
		text := rapid.StringMatching(`(tcp://|mdns://|/dev/|)[a-z0-9.:\[\]-]{0,12}(:[0-9]{1,5})?`).Draw(t, "link")
		if first, err := Parse(text, 9); err == nil {
			if again, err := Parse(first.String(), 0); err != nil || again != first {
				t.Fatalf("%+v became %+v, %v", first, again, err)
			}
		}
	})
}
