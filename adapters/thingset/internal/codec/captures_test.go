package codec

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"edgebridge/adapters/thingset/internal/fixture"
	"edgebridge/internal/testkit"
)

// tokens flattens JSON with encoding/json, keeping order, repeated keys and exact numbers.
func tokens(t *testing.T, text string) (all []string) {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return all
		} else if err != nil {
			t.Fatalf("%q: %v", text, err)
		}
		encoded, _ := json.Marshal(token)
		if number, ok := token.(json.Number); ok {
			exact, _ := new(big.Rat).SetString(string(number))
			encoded = []byte(exact.String())
		}
		all = append(all, string(encoded))
	}
}

var (
	capturedChecksum = regexp.MustCompile(` [0-9A-F]{8}#$`)
	capturedNaN      = regexp.MustCompile(`\b(nan|inf)\b`)
	// notJSON holds the meaning of each captured payload that is invalid JSON for another reason.
	notJSON = map[string]string{"]": "[]", "}": "{}", `"EnableSwitch": false`: `{"EnableSwitch":false}`}
)

// meaning works out what a captured line says without the adapter's codec.
func meaning(c fixture.Capture, line string) (code int, payload string) {
	head, payload, _ := strings.Cut(capturedChecksum.ReplaceAllString(line, ""), " ")
	if line[0] == ':' {
		base := 16
		if c.Version == "0.2" {
			base = 10
		}
		digits, _, _ := strings.Cut(strings.Trim(head, ":."), "/")
		parsed, _ := strconv.ParseInt(digits, base, 0)
		if code = int(parsed); c.Version != "0.6" {
			_, payload, _ = strings.Cut(line, ".")
		}
	}
	payload = capturedNaN.ReplaceAllString(strings.TrimSpace(payload), "null")
	if fixed, known := notJSON[payload]; known {
		payload = fixed
	}
	return code, payload
}

func TestEveryCapturedTextLineDecodes(t *testing.T) {
	var messages, failures, others int
	for _, c := range fixture.TextCaptures(t) {
		if c.From != "device" {
			continue
		}
		if c.Hex != "" { // Bluetooth's stream, with nothing that needs escaping
			raw, err := hex.DecodeString(c.Hex)
			testkit.Must(t, err)
			c.Text = string(raw)
		}
		line := strings.Trim(c.Text, "\r\n")
		m, fault := DecodeLine(line)
		if !strings.HasPrefix(line, ":") && !strings.HasPrefix(line, "#") {
			testkit.Equal(t, "fault of "+line, fault, FaultFraming)
			others++
			continue
		}
		messages++
		code, payload := meaning(c, line)
		var decoded []byte
		if m.Payload.Kind != KindAbsent {
			decoded = m.Payload.AppendJSON(nil)
		}
		if fault != "" || int(m.Status) != code || m.IsResponse != (line[0] == ':') || !slices.Equal(tokens(t, string(decoded)), tokens(t, payload)) {
			t.Errorf("v%s %s: %s\ndecoded to status %v, payload %s, fault %q", c.Version, c.Case, line, m.Status, decoded, fault)
		}
		testkit.Equal(t, "checksum of "+line, m.Checksummed, capturedChecksum.MatchString(line))
		if !m.IsResponse {
			source, _, _ := strings.Cut(line[1:], " ")
			testkit.Equal(t, "source of "+line, m.Path, source)
			continue
		}
		failed := !m.Status.Succeeded()
		testkit.Equal(t, line+" is a failure", failed, code >= 0xa0 || code < 0x80 && code != 0)
		if failed {
			failures++
		}
	}
	t.Logf("%d messages, %d of them errors, and %d other lines", messages, failures, others)
	if messages < 250 || failures < 50 || others < 4 {
		t.Error("the captures are incomplete")
	}
}

func TestEveryCapturedBinaryRequestDecodesAndEncodes(t *testing.T) {
	// The adapter never sends these forms: several pairs or none, or a float as the capture has it.
	notOurs := regexp.MustCompile(`^(write|update)-(float64|float16|float-to-int|not-atomic)$|^list-values|^desire-unknown$`)
	count := 0
	for _, c := range fixture.BinaryCaptures(t) {
		if c.From != "bridge" {
			continue
		}
		count++
		raw := fixture.Unhex(c.Hex)
		switch c.Case {
		case "ble-binary":
			continue // it has its framing, and is checked with that
		case "read-one-short-id-wide":
			testkit.Equal(t, c.Case, hex.EncodeToString(LegacyRequest(4, 3)), c.Hex)
			continue
		}
		items, _ := DecodeItems(raw[1:])
		var decoded []string
		for _, item := range items {
			decoded = append(decoded, string(item.AppendJSON(nil)))
		}
		testkit.Equal(t, c.Case, fmt.Sprint(decoded), fmt.Sprint(fixture.Diagnosed(t, raw[1:])))
		if !notOurs.MatchString(c.Case) {
			encoded, err := EncodeRequest(raw[0], items...)
			testkit.Must(t, err)
			testkit.Equal(t, c.Case, hex.EncodeToString(encoded), c.Hex)
		}
	}
	if t.Logf("%d requests", count); count < 130 {
		t.Error("the captures are incomplete")
	}
}
