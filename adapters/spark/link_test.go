package spark

import (
	"bytes"
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"

	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/simulator"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

// spoiler returns what to pass on in place of data, and whether it has done its work.
type spoiler func(data []byte) (spoiled []byte, done bool)

// bench is the simulator behind a line that can be tampered with. It is polled only on request.
type bench struct {
	*bridgetest.Rig
	device sim.Device
	isHex  bool

	mu                   sync.Mutex
	toBridge, fromBridge spoiler
	sent                 []string
}

func startBench(t *testing.T, variant, keys, options string) *bench {
	b := &bench{isHex: variant == "hex"}
	for _, model := range Models() {
		if model.Variant == variant {
			b.device = model.New()
		}
	}
	if b.device.Serve == nil { // a protocol date
		b.device = simulator.New(variant).Device()
	}
	return b.start(t, keys, options)
}

// reconnected returns a new bridge to the same device.
func (b *bench) reconnected(t *testing.T, keys string) *bench {
	b.Stop()
	return (&bench{device: b.device, isHex: b.isHex}).start(t, keys, "")
}

func (b *bench) start(t *testing.T, keys, options string) *bench {
	if b.device.Options != nil {
		options += strings.Trim(b.device.Options(nil), "{}") + "}"
	}
	b.Rig = bridgetest.Start(t, bridgetest.Setup{
		Protocol: Protocol(), Serve: b.device.Serve, Keys: fmt.Sprintf("poll: 1h, timeout: 20s, %s, options: {%s}", keys, options),
		Wrap: func(conn io.ReadWriteCloser) io.ReadWriteCloser { return &tampered{ReadWriteCloser: conn, bench: b} },
	}).WaitOnline()
	return b
}

func eachVariant(t *testing.T, test func(*testing.T, *bench)) {
	t.Parallel()
	for _, model := range Models() {
		t.Run(model.Variant, func(t *testing.T) {
			t.Parallel()
			test(t, startBench(t, model.Variant, "access: admin", ""))
		})
	}
}

func (b *bench) spoil(direction *spoiler, with spoiler) {
	b.mu.Lock()
	defer b.mu.Unlock()
	*direction = with
}

func (b *bench) pass(direction *spoiler, data []byte) []byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	if direction == &b.fromBridge {
		b.sent = append(b.sent, string(data))
	}
	if *direction == nil {
		return data
	}
	data, done := (*direction)(bytes.Clone(data))
	if done {
		*direction = nil
	}
	return data
}

func (b *bench) requests() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.sent
}

func (b *bench) faults() uint64 {
	faults := b.Health().Faults
	return faults[point.FaultChecksum] + faults[point.FaultFraming] + faults[point.FaultDecode]
}

type tampered struct {
	io.ReadWriteCloser
	bench   *bench
	pending []byte
}

func (c *tampered) Read(p []byte) (int, error) {
	for len(c.pending) == 0 {
		whole := make([]byte, 8<<10) // so that a spoiler sees each answer in one piece
		n, err := c.ReadWriteCloser.Read(whole)
		if err != nil {
			return 0, err
		}
		c.pending = c.bench.pass(&c.bench.toBridge, whole[:n])
	}
	n := copy(p, c.pending)
	c.pending = c.pending[n:]
	return n, nil
}

func (c *tampered) Write(p []byte) (int, error) {
	_, err := c.ReadWriteCloser.Write(c.bench.pass(&c.bench.fromBridge, p))
	return len(p), err
}

func replacing(old, with string) spoiler {
	return func(data []byte) ([]byte, bool) {
		return bytes.Replace(data, []byte(old), []byte(with), 1), bytes.Contains(data, []byte(old))
	}
}

func TestJunkIsCountedAndDoesNotSpoilTheNextAnswer(t *testing.T) {
	eachVariant(t, func(t *testing.T, b *bench) {
		for _, junk := range []string{
			"A0|3FFF\n", "hello\n", "CP8B\n", "~", "<INFO:never closed\n", "<INFO:never closed", "<LOG(I): a,b|c", "<<<<<<<<<<<<", "stray>",
			"<\x01\xff>", "<!CBOXERROR:0C>", "<!BREWBLOX,cut>", "4800|00", strings.Repeat("7", codec.MaxLineBytes+1) + "\n",
		} {
			faults, calls := b.faults(), b.device.Calls()
			b.spoil(&b.toBridge, replacing("", junk))
			// A call is never repeated, so it works only if its one answer is understood.
			testkit.Contains(t, b.Call("_device/list_stored", "").OK().Value.String(), `{"block":"probe","block_id":100,`, `"block":"counter"`)
			testkit.Equal(t, fmt.Sprintf("faults for %.20q", junk), b.faults()-faults, 1)
			testkit.Equal(t, "calls", b.device.Calls()-calls, 1)
		}
		testkit.Equal(t, "log events", len(b.Events(point.EventLog)), 0)
		testkit.Equal(t, "reconnects", b.Health().Reconnects, 0)
	})
}

// storedSetting is field 8 at 19 °C, 21.5 °C and 51 °C, in hex.
const at19, at21, at51 = "4080C009", "4080E00A", "4080C019"

func TestABadCRCNeverYieldsAValue(t *testing.T) {
	b := startBench(t, "hex", "access: admin", "")
	for i, path := range []string{"fridge/storedSetting", ""} { // the response, then an item of a list
		b.spoil(&b.toBridge, replacing(at19, at51))
		b.Get(path).OK()
		testkit.Equal(t, "checksum faults", b.Health().Faults[point.FaultChecksum], uint64(i+1))
	}
	testkit.Equal(t, "values", strings.Trim(strings.Join(b.Values("fridge/storedSetting"), ""), "19"), "")

	b.spoil(&b.toBridge, replacing(at19, at51))
	b.Call("_device/list_stored", "").Fails(point.CodeTimeout, "damaged")
	testkit.Equal(t, "calls", b.device.Calls(), 1)
}

func TestALateErrorNeverYieldsAValue(t *testing.T) {
	b := startBench(t, "hex", "access: admin", "")
	counts := len(b.Values("counter/start"))
	b.spoil(&b.toBridge, replacing(at19, at19+"<!CBOXERROR:0C>")) // in a list, the CRCs stay good
	b.Get("").OK()
	testkit.Equal(t, "readings, of which the bad answer gave none", len(b.Values("counter/start")), counts+1)
	testkit.Equal(t, "faults", b.faults(), 1)

	b.spoil(&b.toBridge, func(data []byte) ([]byte, bool) {
		data, _ = replacing(at19, at19+"<!CBOXERROR:0C>")(data)
		return data, false
	})
	testkit.Equal(t, "device code", *b.Get("fridge/storedSetting").Fails(point.CodeRejected, "could not be encoded").Err.DeviceCode, 12)
	b.WaitValue("fridge/storedSetting", "null")
}

func TestADamagedWriteIsRepaired(t *testing.T) {
	b := startBench(t, "hex", "access: admin", "")
	changes := b.device.Changes()
	b.spoil(&b.fromBridge, replacing(at21, at51))
	b.Set("fridge/storedSetting", "21.5").Is("21.5")
	testkit.Equal(t, "writes that were applied", b.device.Changes()-changes, 2)
	b.Get("fridge/storedSetting").Is("21.5")

	b.spoil(&b.fromBridge, func(data []byte) ([]byte, bool) { return bytes.Replace(data, []byte(at19), []byte(at51), 1), false })
	b.Set("fridge/storedSetting", "19").Fails(point.CodeTimeout, "may hold damaged settings")
}

func TestAWriteWhoseAnswerIsDamagedIsReadBackAndNotRepeated(t *testing.T) {
	eachVariant(t, func(t *testing.T, b *bench) {
		changes := b.device.Changes()
		b.spoil(&b.toBridge, func(data []byte) ([]byte, bool) {
			if b.device.Changes() == changes {
				return data, false
			}
			data[len(data)-14] = '?'
			return data, true
		})
		b.Set("fridge/storedSetting", "21.5").Is("21.5")
		testkit.Equal(t, "writes", b.device.Changes()-changes, 1)
		testkit.Equal(t, "faults", b.faults(), 1)
	})
}

func TestABlockThatFallsOutOfAListIsNotTakenForDeleted(t *testing.T) {
	eachVariant(t, func(t *testing.T, b *bench) {
		descriptions := len(b.Descriptions())
		b.spoil(&b.toBridge, func(data []byte) ([]byte, bool) {
			parts := bytes.Split(data, []byte(","))
			return bytes.Join(append(parts[:3], parts[6:]...), []byte(",")), true
		})
		b.Get("").OK()
		testkit.Equal(t, "descriptions", len(b.Descriptions()), descriptions)
	})
}

func TestAnnotationsBecomeLogEventsWhereverTheyAre(t *testing.T) {
	eachVariant(t, func(t *testing.T, b *bench) {
		b.spoil(&b.toBridge, func(data []byte) ([]byte, bool) {
			return fmt.Appendf(nil, "<WARNING:first>%s<outer <LOG(E): a,b|c> rest>%s<!SETUP_MODE>", data[:9], data[9:]), true
		})
		b.Get("fridge/storedSetting").Is("19")
		for _, want := range []string{"level=warning message=first ", "level=error message=a,b|c ", "level=info message=outer  rest ", "level=warning message=SETUP_MODE "} {
			b.WaitEvent(point.EventLog, want)
		}
		testkit.Equal(t, "faults", b.faults(), 0)
	})
}

func TestAWiFiPasswordIsNeverShown(t *testing.T) {
	eachVariant(t, func(t *testing.T, b *bench) {
		const password = "hunter2-in-the-cellar"
		wifi := "5"
		if !b.HasPoint("5/ssid") {
			wifi = "WiFiSettings"
		}
		b.Call("_device/set_wifi", `{"ssid":"brewhouse","password":"`+password+`"}`).OK()
		b.WaitValue(wifi+"/ssid", `"brewhouse"`)
		request := strings.TrimSpace(b.requests()[len(b.requests())-1])
		b.spoil(&b.toBridge, replacing("", request[9:]+"\n<INFO:joining with "+password+"><INFO:the password is other><"+request+">"))
		testkit.Equal(t, "has a value", b.Set(wifi+"/password", password).OK().HasValue, false)
		b.Set(wifi+"/password", strings.Repeat(password, 4)).Fails(point.CodeInvalidValue, "63 bytes")
		b.Get(wifi + "/password").Fails(point.CodeForbidden)
		b.Set(wifi+"/ssid", "alone").Fails(point.CodeMismatch)

		b.WaitEvent(point.EventLog, "message=the "+point.Masked+" ")
		b.AssertNeverShown(password)
		b.AssertNeverShown(request[len(request)-40 : len(request)-12])
		testkit.Contains(t, b.Log.String(), "may hold a secret", strings.TrimSpace(b.requests()[2]))
	})
}

func TestTheTraceHidesAPasswordThatADeviceSends(t *testing.T) {
	content := []byte("\x12\x06sesame")
	for _, line := range []string{
		"02000570|0000," + withCRC(append([]byte("\x05\x00\x80\x38\x01"), append(content, 0)...)),
		base64.StdEncoding.EncodeToString([]byte("\x1a\x13\x08\x05\x10\xb8\x02\x22\x0c"+base64.StdEncoding.EncodeToString(content))) + ",CAk=",
	} {
		testkit.Contains(t, new(secrets).show(point.Received, []byte(line)), "may hold a secret")
	}
}

func TestNothingIsSentToADeviceInItsUpdater(t *testing.T) {
	var heard testkit.Output
	rig := bridgetest.Start(t, bridgetest.Setup{Protocol: Protocol(), Keys: "timeout: 20s", Serve: func(_ context.Context, conn io.ReadWriteCloser) {
		for buffer := make([]byte, 100); ; fmt.Fprint(conn, "<Invalid command received>\n") {
			n, err := conn.Read(buffer)
			if err != nil {
				return
			}
			_, _ = heard.Write(buffer[:n])
		}
	}})
	rig.WaitOffline("firmware updater")
	testkit.Equal(t, "besides the probe", strings.ReplaceAll(heard.String(), "CAEQAQ==\n", ""), "")
}

func TestHexRequestsNeverEndInFAndIDsAreNeverZero(t *testing.T) {
	c := client{dialect: codec.Hex}
	for range 70_000 {
		if request := c.encode(codec.OpList, codec.Block{}); bytes.HasSuffix(request.Line, []byte("F\n")) || request.ID == 0 || request.ID == 65535 {
			t.Fatalf("request %d is %q", request.ID, request.Line)
		}
	}
}

func TestAHandshakeOnAWorkingLink(t *testing.T) {
	b := startBench(t, "hex", "access: admin", "")
	b.Set("3/secondsSinceEpoch", "0").OK()
	b.spoil(&b.toBridge, replacing("", "<!BREWBLOX,5f3a9c01,7be1d204,2020-10-08,2020-10-08,3.2.0,p1,3C,01,2E0041000B51353432363831>"))
	b.Get("").OK()
	b.Get("").OK()
	if clock, _ := b.Get("3/secondsSinceEpoch").OK().Value.Int(); clock < 1.7e9 {
		t.Errorf("the clock is %d after a reboot that kept the link", clock)
	}
	testkit.WaitFor(t, "the reset reason", func() bool { return b.Snapshot().Info["reset_reason"] == "watchdog" })

	b.spoil(&b.toBridge, replacing("", "<!BREWBLOX,1,2,2024-10-21,2024-07-07,3.2.0,p1,8C,06,2E0041000B51353432363831>"))
	b.Get("").Fails(point.CodeOffline, "other firmware")
}
