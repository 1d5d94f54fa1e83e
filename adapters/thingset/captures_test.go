package thingset

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type capture struct {
	Case, Version, Mode, From, Text, Hex string
}

func textCaptures(t testing.TB) []capture {
	return slices.DeleteFunc(testkit.ReadLines[capture](t, "testdata/captures.jsonl"), func(c capture) bool { return c.Mode != "text" })
}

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
func meaning(c capture, line string) (code int, payload string) {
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
	for _, c := range textCaptures(t) {
		if c.From != "device" {
			continue
		}
		if c.Hex != "" { // Bluetooth's stream, with nothing that needs escaping
			raw, err := hex.DecodeString(c.Hex)
			testkit.Must(t, err)
			c.Text = string(raw)
		}
		line := strings.Trim(c.Text, "\r\n")
		m, fault := decodeLine(line)
		if !strings.HasPrefix(line, ":") && !strings.HasPrefix(line, "#") {
			testkit.Equal(t, "fault of "+line, fault, point.FaultFraming)
			others++
			continue
		}
		messages++
		code, payload := meaning(c, line)
		var decoded []byte
		if m.payload.kind != kindAbsent {
			decoded = m.payload.appendJSON(nil)
		}
		if fault != "" || int(m.status) != code || m.isResponse != (line[0] == ':') || !slices.Equal(tokens(t, string(decoded)), tokens(t, payload)) {
			t.Errorf("v%s %s: %s\ndecoded to status %v, payload %s, fault %q", c.Version, c.Case, line, m.status, decoded, fault)
		}
		testkit.Equal(t, "checksum of "+line, m.checksummed, capturedChecksum.MatchString(line))
		if !m.isResponse {
			source, _, _ := strings.Cut(line[1:], " ")
			testkit.Equal(t, "source of "+line, m.path, source)
			continue
		}
		failure, failed := errors.AsType[*point.Error](m.failure())
		testkit.Equal(t, line+" is a failure", failed, code >= 0xa0 || code < 0x80 && code != 0)
		if failed {
			testkit.Equal(t, "device code of "+line, *failure.DeviceCode, code)
			failures++
		}
	}
	t.Logf("%d messages, %d of them errors, and %d other lines", messages, failures, others)
	if messages < 250 || failures < 50 || others < 4 {
		t.Error("the captures are incomplete")
	}
}

func TestCapturedProbesGiveTheVersion(t *testing.T) {
	found := map[string]string{}
	for _, c := range textCaptures(t) {
		if m, _ := decodeLine(c.Text); c.Case == "probe" && c.From == "device" && found[c.Version] == "" {
			found[c.Version] = versionOf(m).String()
			testkit.Equal(t, "version", found[c.Version], "v"+c.Version)
			testkit.Equal(t, "recognised", recognise([]byte(c.Text+"\n")), true)
		}
	}
	testkit.Equal(t, "versions", len(found), 5)
}
