package mask

import (
	"encoding/hex"
	"encoding/json"
	"strings"
	"testing"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/fixture"
	"edgebridge/internal/testkit"
)

var masker = Masker{
	IsSecret:    func(name string) bool { return strings.Contains(name, "Password") },
	Placeholder: "***",
	ShowText:    func(text string) string { return text },
	ShowHex:     hex.EncodeToString,
	ShowHidden:  func(int) string { return "hidden" },
}

// withSecret is a v0.6 device whose item 1 is a secret and whose item 2 is not.
var withSecret = Device{Layout: codec.Layout{Version: codec.V06}, HasSecrets: true, NameKeys: func(item *codec.Value) {
	for i := range item.Children {
		if member := &item.Children[i]; member.HasID {
			member.Key = map[codec.ID]string{1: "sPassword", 2: "rA"}[member.ID]
		}
	}
}}

func TestLinesLoseTheirSecretsAndTheirChecksum(t *testing.T) {
	for _, c := range []struct {
		sent       bool
		line, want string
	}{
		{true, `=Net {"sPassword":"x"}`, "=Net ***"},
		{true, codec.WithChecksum(`!xAuth ["x"]`), "!xAuth ***"},
		{true, `=Net {"sPort":1}`, `=Net {"sPort":1}`},
		{false, codec.WithChecksum(`:85 {"sPassword":"x","rA":1}`), `:85 {"sPassword":***,"rA":1}`},
		{false, `:85 "x"`, ":85 ***"},
		{false, `:85 {"sPassw`, "hidden"},
		{false, `#Log {"rMessage":"auth with x"}`, "hidden"},
	} {
		testkit.Equal(t, c.line, masker.Line(c.sent, c.line, true), c.want)
	}
}

func TestBinaryMembersAreMaskedIfSecretOrNameless(t *testing.T) {
	report := fixture.Unhex("1f 00 a3 01 6178 02 05 03 6179")
	testkit.Equal(t, "report", masker.Binary(false, report, withSecret), `1F 0 {"sPassword":"***","rA":5,"3":"***"}`)
}

// FuzzASecretIsNeverShown puts any text beside a secret, in messages cut anywhere.
func FuzzASecretIsNeverShown(f *testing.F) {
	const secret = "correct-horse"
	for length := range uint8(60) {
		f.Add("ab", length)
	}
	f.Fuzz(func(t *testing.T, other string, length uint8) {
		if strings.Contains(other, secret) {
			return
		}
		cut := func(message string) string { return message[:min(len(message), int(length))] }
		quoted, _ := json.Marshal(other)
		for _, shown := range []string{
			masker.Line(false, cut(`:85 {"rA":`+string(quoted)+`,"sPassword":"`+secret+`"}`), true),
			masker.Binary(false, []byte(cut("\x85\xf6\xa2\x02"+fixture.CBOR(other)+"\x01"+fixture.CBOR(secret))), withSecret),
		} {
			if strings.Contains(shown, secret) {
				t.Fatalf("the trace shows %s", shown)
			}
		}
	})
}
