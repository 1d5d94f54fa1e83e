package codec

import (
	"bytes"
	"encoding/json"
	"testing"

	"edgebridge/adapters/thingset/internal/fixture"
)

func FuzzDecodeLine(f *testing.F) {
	for _, c := range fixture.TextCaptures(f) {
		f.Add(c.Text)
	}
	f.Fuzz(func(t *testing.T, line string) {
		m, fault := DecodeLine(WithoutShellNoise(line))
		if fault != "" {
			m, _ = FindReport(line)
		}
		if first, rest, found := CutMessage(line); found && (first+rest != line || first == "" || rest == "") {
			t.Fatalf("%q was cut into %q and %q", line, first, rest)
		}
		if level, _, isLog := ParseLog(line); isLog && level == "" {
			t.Fatalf("%q has no level", line)
		}
		if encoded := m.Payload.AppendJSON(nil); !json.Valid(encoded) {
			t.Fatalf("%q became invalid JSON: %s", line, encoded)
		}
	})
}

func FuzzDecodeBinary(f *testing.F) {
	for i, c := range fixture.BinaryCaptures(f) {
		f.Add(byte(i), fixture.Unhex(c.Hex))
	}
	f.Fuzz(func(t *testing.T, choice byte, data []byte) {
		if len(data) == 0 {
			return
		}
		layout := []Layout{{}, {V02, true}, {V02, false}, {Version: V06}}[choice%4]
		m, rest, err := DecodeBinary(data, layout)
		if err != nil {
			return
		}
		encoded := m.Payload.AppendJSON(nil)
		if !json.Valid(encoded) {
			t.Fatalf("%x became invalid JSON: %s", data, encoded)
		}
		if alone, fault := DecodeWhole(data[:len(data)-len(rest)], layout); fault != "" || !bytes.Equal(alone.Payload.AppendJSON(nil), encoded) {
			t.Fatalf("the first message of %x reads differently alone; fault %q", data, fault)
		}
	})
}
