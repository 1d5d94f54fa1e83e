package mdns

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"
	"pgregory.net/rapid"

	"edgebridge/internal/link/mdns/mdnstest"
	"edgebridge/internal/testkit"
)

const linkType, partType = "_box-core._tcp", "_box_aLongTypeWithAnUnderscore._tcp"

var first, second = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")

// asking returns a browser that talks only to a responder on loopback.
func asking(t *testing.T, services ...mdnstest.Service) Browser {
	t.Parallel()
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	testkit.Must(t, err)
	mdnstest.Serve(t, conn, services...)
	return Browser{target: netip.MustParseAddrPort(conn.LocalAddr().String())}
}

func response(t rapid.TB, records ...dnsmessage.Resource) []byte {
	packed, err := (&dnsmessage.Message{Header: dnsmessage.Header{Response: true}, Answers: records}).Pack()
	if err != nil {
		t.Fatalf("%v", err)
	}
	return packed
}

func finds(t *testing.T, browser Browser, id string, others []string, want string) {
	t.Helper()
	testkit.Eventually(t, func() error {
		device, err := browser.Find(t.Context(), id, linkType, others)
		if got := fmt.Sprint(device); err == nil && got != want {
			err = fmt.Errorf("found %s, want %s", got, want)
		}
		return err
	})
}

func TestFindsADeviceAndItsServices(t *testing.T) {
	browser := asking(t,
		mdnstest.Service{Instance: "Door" + mdnstest.Dot + "1", Type: linkType, Host: "a", Address: first, Port: 9999, Text: []string{"k=v"}},
		mdnstest.Service{Instance: "Door" + mdnstest.Dot + "1-can", Type: partType, Host: "a", Address: first, Port: 10001},
		mdnstest.Service{Instance: "roof-can", Type: partType, Host: "b", Address: second, Port: 10002})
	finds(t, browser, "door.1", []string{partType}, "{door.1 _box-core._tcp 192.0.2.1 9999 [k=v] [{can "+partType+" 10001}]}")
}

func TestAsksForWhatAnAnswerLeavesOut(t *testing.T) {
	browser := asking(t, mdnstest.Service{Instance: "door", Type: linkType, Host: "a", Address: first, Port: 9999, Terse: true})
	finds(t, browser, "door", nil, "{door _box-core._tcp 192.0.2.1 9999 [] []}")
}

func TestSuggestsTheDeviceThatDidAnswer(t *testing.T) {
	browser := asking(t, mdnstest.Service{Instance: "door-left", Type: linkType, Host: "a", Address: first, Port: 9999})
	_, err := browser.Find(t.Context(), "door-lfet", linkType, nil)
	testkit.Contains(t, fmt.Sprint(err), `no device answers to "door-lfet"`, "door-left")
}

func TestScanEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := asking(t).Scan(ctx, [][]string{{linkType}}, time.Hour)
	testkit.Equal(t, "cancelled", errors.Is(err, context.Canceled), true)
}

func TestDevicesOnOneAddressKeepTheirOwnServices(t *testing.T) {
	heard := newDirectory([]string{linkType, partType})
	for i, instance := range []string{"io", "io-2", "io-can", "io-2-can"} {
		heard.hear(response(t, mdnstest.Service{Instance: instance, Type: heard.types[i/2], Host: "a", Address: first, Port: 1 + i}.Records()...), first)
	}
	for i, device := range heard.devices(linkType) {
		testkit.Equal(t, "services", fmt.Sprint(device.Services), fmt.Sprintf("[{can %s %d}]", partType, 3+i))
	}
	testkit.Equal(t, "devices", len(heard.devices(linkType)), 2)
}

func TestUnusableAndWithdrawnDevicesAreLeftOut(t *testing.T) {
	heard := newDirectory([]string{linkType})
	for _, address := range []string{"0.0.0.0", "127.0.0.1", "224.0.0.1"} {
		heard.hear(response(t, mdnstest.Service{Instance: "a", Type: linkType, Host: "a", Address: netip.MustParseAddr(address), Port: 1}.Records()...), first)
	}
	records := mdnstest.Service{Instance: "b", Type: linkType, Host: "b", Address: first, Port: 1}.Records()
	heard.hear(response(t, records...), first)
	testkit.Equal(t, "devices", len(heard.devices(linkType)), 1)
	records[0].Header.TTL = 0
	heard.hear(response(t, records[0]), first)
	testkit.Equal(t, "devices after a goodbye", len(heard.devices(linkType)), 0)
}

func TestFloodsAndLoopsAreCounted(t *testing.T) {
	heard := newDirectory([]string{linkType})
	heard.hear([]byte("\x00\x00\x80\x00\x00\x00\x00\x01\x00\x00\x00\x00\xc0\x0c"), first)
	testkit.Equal(t, "skipped", heard.skipped, 1)
	for i := range maxEntries + 5 {
		heard.hear(response(t, mdnstest.Service{Instance: fmt.Sprint(i), Type: linkType, Host: "a", Address: first}.Records()[0]), first)
	}
	testkit.Equal(t, "instances", len(heard.instances), maxEntries)
	testkit.Equal(t, "skipped", heard.skipped, 6)
}

func TestDecodesWhatTheLibraryEncodes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		label := rapid.StringMatching(`[A-Za-z0-9 _ü-]{1,30}`)
		s := mdnstest.Service{
			Instance: label.Draw(t, "instance"), Type: linkType, Host: label.Draw(t, "host"), Address: first,
			Port: rapid.IntRange(1, 65535).Draw(t, "port"), Text: rapid.SliceOfN(label, 0, 4).Draw(t, "text"),
		}
		message := response(t, rapid.Permutation(s.Records()).Draw(t, "order")...)
		heard := newDirectory([]string{linkType})
		heard.hear(message[:rapid.IntRange(0, len(message)-1).Draw(t, "cut")], first)
		heard.hear(message, first)
		want := []Device{{ID: s.Instance, Type: linkType, Address: first, Port: s.Port, Text: s.Text}}
		if got := heard.devices(linkType); fmt.Sprint(got) != fmt.Sprint(want) || heard.skipped != 1 {
			t.Fatalf("got %v after skipping %d, want %v", got, heard.skipped, want)
		}
	})
}

func FuzzResponse(f *testing.F) {
	f.Add(response(f, mdnstest.Service{Instance: "a", Type: linkType, Host: "a", Address: first, Port: 1, Text: []string{"k=v"}}.Records()...))
	f.Fuzz(func(t *testing.T, message []byte) {
		heard := newDirectory([]string{linkType, partType})
		heard.hear(message, first)
		for _, device := range heard.devices(linkType) {
			if device.Port == 0 || !device.Address.Is4() || len(device.ID) > longestLabel {
				t.Errorf("unusable device %v", device)
			}
		}
		for _, q := range slices.Concat(heard.queries()...) {
			if decoded, _, err := decodeName(encodeQuery(1, []question{q}), headerSize); err != nil || decoded != q.name {
				t.Errorf("the question %q does not survive encoding: %v", q.name, err)
			}
		}
	})
}
