package thingset

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/fixture"
	"edgebridge/adapters/thingset/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// The codec cannot use the point model, so each writes JSON itself. A value must
// be published the same alone and inside an array.
func TestTheCodecWritesJSONAsPointsDo(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		single, double := rapid.Float32().Draw(t, "single"), rapid.Float64().Draw(t, "double")
		signed, unsigned := rapid.Int64().Draw(t, "signed"), rapid.Uint64().Draw(t, "unsigned")
		text, data := rapid.String().Draw(t, "text"), append([]byte{0x7f}, rapid.SliceOf(rapid.Byte()).Draw(t, "data")...)
		for item, want := range map[string]point.Value{
			fixture.CBOR(single): point.Float32(single), fixture.CBOR(double): point.Float(double),
			fixture.CBOR(signed): point.Int(signed), fixture.CBOR(unsigned): point.Uint(unsigned),
			fixture.CBOR(text): point.String(text), fixture.CBOR(data): point.Bytes(data), fixture.CBOR(string(data)): point.String(string(data)),
			"\xf5": point.Bool(true), "\xf6": point.Null(), "\xf9\x80\x00": point.Float32(0),
		} {
			items, _ := codec.DecodeItems([]byte(item))
			if got := items[0].AppendJSON(nil); valueOf(&items[0]) != want || !bytes.Equal(got, want.AppendJSON(nil)) {
				t.Fatalf("%x became %s and %s, want %s", item, valueOf(&items[0]), got, want)
			}
		}
	})
}

func TestWhatTheCodecRefusesIsAnInvalidValue(t *testing.T) {
	inEachMode(t, func(t *testing.T, framing string) {
		device := inMode(simulator.NewBatteryManager(simulator.NodeID), framing)
		rig := startSim(t, device, "poll: 1h, ", "")
		rig.Set("Device/sLabel", `"a\"b"`).Fails(point.CodeInvalidValue, "double quote")
		rig.Set("Conf/sOcvPoints_V", "[1e39]").Fails(point.CodeInvalidValue, "the number")
		rig.Call("Conf/xPresetLFP", "1e39").Fails(point.CodeInvalidValue, "the number")
		testkit.Equal(t, "changes", device.Changes(), 0)
	})
}
