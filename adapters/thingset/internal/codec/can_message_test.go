package codec

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/adapters/thingset/internal/fixture"
	"edgebridge/internal/testkit"
)

func shownItem(item Value, ok bool) string {
	if !ok {
		return "bad"
	}
	return string(item.AppendJSON(nil))
}

func TestItemsOnCAN(t *testing.T) {
	for data, want := range map[string]string{
		"FA42AF0000": "87.5", "FA41633333": "14.2", "FA41633333 EA5F": "14.2", "F5": "true", "FA7FC00000": "null",
		"": "bad", "FA4163": "bad", "FA41633333 00": "bad", "1E41633333": "bad",
	} {
		testkit.Equal(t, data, shownItem(DecodeItem(fixture.Unhex(data))), want)
	}
}

func TestItemsOfV02OnCAN(t *testing.T) {
	for data, want := range map[string]string{
		"1E41633333": "14.2", "5E41633333 EA5F": "14.2", "1E41633333 000000": "14.2", "3C": "false", "3D": "true", "3E": "null",
		"00FF": "255", "010100": "256", "0200010000": "65536", "0400": "-1", "050100": "-257", "0C024142": `"AB"`, "080101": `"AQ=="`, "24 8221190591": "14.25",
		"060000002A": "42", "070000002B": "-42", "0700000002 000000": "-1", // as the library sends them
		"460000002A EA5F": "-43", // with a stamp, as specified
		"":                "bad", "1E4163": "bad", "5E41633333": "bad", "0C054142": "bad", "10": "bad", "FA41633333": "bad",
	} {
		testkit.Equal(t, data, shownItem(DecodeLegacyItem(fixture.Unhex(data), false)), want)
	}
	for data, want := range map[string]string{"03FFFFFFFFFFFFFFFF": "18446744073709551615", "070000000100000000": "-4294967297", "1F402C666666666666": "14.2"} {
		testkit.Equal(t, data+" in pieces", shownItem(DecodeLegacyItem(fixture.Unhex(data), true)), want)
	}
}

func TestEveryInt32OfTheV02LibraryComesBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		number := int64(rapid.Int32Range(math.MinInt32, math.MaxInt32).Draw(t, "number"))
		data := binary.BigEndian.AppendUint32([]byte{6}, uint32(number))
		if number < 0 {
			data = binary.BigEndian.AppendUint32([]byte{7}, uint32(1-number))
		}
		if got := shownItem(DecodeLegacyItem(data, false)); got != fmt.Sprint(number) {
			t.Fatalf("%X gives %s", data, got)
		}
	})
}

func TestPaddingAndEarlyResponses(t *testing.T) {
	for data, want := range map[string]Fault{"1F1831A1187100 0000": "", "1F1831A1187100 01": FaultDecode, "1F1831A11871": FaultDecode, "85F6F6": FaultFraming} {
		_, fault := DecodePadded(fixture.Unhex(data))
		testkit.Equal(t, data, fault, want)
	}
	for data, want := range map[string]string{"\x85\x18\x31": "85 49 ", "\xa0": "A0 null ", ":85 Content. 14.20": "85 14.2 ", "\x85\x18": "85 null decode", `# {"a":1}`: "0 null framing"} {
		m, fault := DecodeEarlyResponse([]byte(data))
		testkit.Equal(t, fmt.Sprintf("%q", data), fmt.Sprintf("%s %s %s", m.Status, m.Payload.AppendJSON(nil), fault), want)
	}
}

func FuzzCANMessages(f *testing.F) {
	for _, seed := range []string{"1E41633333", "FA41633333", "1F1831A1187100", "858218711872", "248221190591"} {
		f.Add(fixture.Unhex(seed), false)
	}
	f.Fuzz(func(t *testing.T, data []byte, joined bool) {
		report, _ := DecodePadded(data)
		response, _ := DecodeEarlyResponse(data)
		for _, shown := range []string{
			shownItem(DecodeItem(data)), shownItem(DecodeLegacyItem(data, joined)), shownItem(report.Payload, true), shownItem(response.Payload, !response.Unreadable),
		} {
			if shown != "bad" && !json.Valid([]byte(shown)) {
				t.Fatalf("%X gives %s", data, shown)
			}
		}
	})
}
