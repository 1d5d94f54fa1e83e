package codec

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"testing"

	"edgebridge/internal/testkit"
)

type capture struct {
	Case, From, Hex, Client string
	Accepted                *bool
	Means                   struct {
		Type, Path, Units, Timestamp, Error string
		Data                                *string
		DataHex                             string `json:"data_hex"`
		Byte1, Seq, MTU                     int
		Packets                             *int
	}
}

func captures(t testing.TB) []capture {
	return testkit.ReadLines[capture](t, "../../testdata/captures.jsonl")
}

func (c capture) bytes() []byte {
	raw, _ := hex.DecodeString(c.Hex)
	return raw
}

func TestCapturesDecodeToWhatTheyMean(t *testing.T) {
	for _, c := range captures(t) {
		got := collect(c.Client == "c-at", c.bytes())
		if c.Means.Error != "" || c.Means.Packets != nil {
			wantFaults := map[string]string{"": "[]", "crc": "[checksum]", "framing": "[framing]", "too_short": "[framing]"}[c.Means.Error]
			testkit.Equal(t, c.Case, fmt.Sprint(got.packets, got.faults), "[] "+wantFaults)
			continue
		} else if len(got.packets) != 1 || len(got.faults) != 0 {
			t.Fatalf("%s gave %q and the faults %q", c.Case, got.packets, got.faults)
		}
		p, refused := Parse([]byte(got.packets[0]), false)
		if testkit.Equal(t, c.Case+" is refused", refused != nil, c.Case == "timestamp_seven_decimals"); refused != nil {
			continue
		}
		data, _ := hex.DecodeString(c.Means.DataHex)
		if c.Means.Data != nil {
			data = []byte(*c.Means.Data)
		}
		const layout = "%s %d %d %q %q %q %d"
		testkit.Equal(t, c.Case, fmt.Sprintf(layout, string(p.Kind), p.Detail, int(p.Sequence[0])<<8|int(p.Sequence[1]), p.Path, p.Units, p.Data, p.MTU),
			fmt.Sprintf(layout, c.Means.Type, c.Means.Byte1, c.Means.Seq, c.Means.Path, c.Means.Units, data, c.Means.MTU))
		if seconds, _ := strconv.ParseFloat(c.Means.Timestamp, 64); seconds == 0 {
			testkit.Equal(t, c.Case+" has no time", p.Time.IsZero(), true)
		} else {
			testkit.Equal(t, c.Case+" time", float64(p.Time.UnixMicro())/1e6, seconds)
		}
	}
}

// The vendor's clients decoded these frames, so ours must be the same to the byte.
func TestEncodingMatchesFramesThatTheClientsAccepted(t *testing.T) {
	compared := 0
	for _, c := range captures(t) {
		if c.From != "bridge" || c.Accepted == nil || !*c.Accepted || c.Case == "handler_call_other_order" {
			continue
		}
		p, _ := Parse([]byte(collect(false, c.bytes()).packets[0]), false)
		d := NewBuilder(nil, p.Kind, p.Detail, p.Sequence)
		if !p.Time.IsZero() {
			d = d.Time(p.Time)
		}
		if p.Kind == Syn {
			d = d.Number('S', 0).Number('R', 0)
		} else if p.HasMTU {
			d = d.Number('M', int64(p.MTU))
		}
		if p.Path != nil {
			d = d.Text('P', string(p.Path))
		}
		if p.Data != nil {
			d = d.Text('D', string(p.Data))
		}
		testkit.Equal(t, c.Case, hex.EncodeToString(new(hdlc).Wrap(nil, d)), c.Hex)
		compared++
	}
	testkit.Equal(t, "enough frames were compared", compared > 100, true)
}
