package shell

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
)

const prompt = "\x1b[1;32muart:~$ \x1b[m"

func TestRequestsAreQuoted(t *testing.T) {
	for request, want := range map[string]string{
		"?Meas/rSOC_pct":   "thingset ?Meas/rSOC_pct",
		`=Input {"w":1}`:   `thingset '=Input {"w":1}'`,
		"= it's ü1\\\t":    `thingset '= it\'s \xC3\xBC1\x5C\x09'`,
		"?" + repeatY(245): "thingset ?" + repeatY(245),
		"?" + repeatY(246): "",
	} {
		line, err := Line("thingset ", request)
		testkit.Equal(t, "line for "+request, line, want)
		testkit.Equal(t, "refused", err != nil, want == "")
	}
}

func repeatY(count int) string { return strings.Repeat("y", count) }

// show feeds a stream to the screen in pieces, and returns its output.
func show(screen *Screen, stream string, pieceBytes int) (output []string) {
	row := string(screen.unfinished)
	for len(stream) > 0 {
		piece := stream[:min(pieceBytes, len(stream))]
		stream, row = stream[len(piece):], row+piece
		for strings.Contains(row, "\n") {
			var whole string
			whole, row, _ = strings.Cut(row, "\n")
			if text, _ := screen.Row(strings.TrimSuffix(whole, "\r")); text != "" {
				output = append(output, text)
			}
		}
		screen.Received([]byte(piece))
	}
	return output
}

// echoOf returns a prompt and the text as a screen of 80 columns shows them, with something put in at a place.
func echoOf(text string, at int, inserted string) string {
	shown := prompt
	for i := range len(text) {
		if i == at {
			shown += inserted
		}
		if shown += text[i : i+1]; (i+1+len("uart:~$ "))%80 == 0 {
			shown += "\r\n"
		}
	}
	return shown
}

func drawLine(t *rapid.T) (line string, at, pieceBytes int) {
	line, _ = Line("thingset ", "= "+rapid.StringMatching(`[yW:#" 0-9]{0,200}`).Draw(t, "text"))
	return line, rapid.IntRange(0, len(line)-1).Draw(t, "at"), rapid.IntRange(1, 100).Draw(t, "piece")
}

func TestAnInterruptedEchoIsStillWhole(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		line, at, pieceBytes := drawLine(t)
		want := rapid.SampledFrom([]string{"W: hot", `#mLive {"a":1}`}).Draw(t, "output")
		inserted := want + "\r\n"
		if want[0] == '#' {
			inserted = "\x1b[8D\x1b[J" + inserted + echoOf(line[:at], 0, "")
		}
		screen := &Screen{Prompt: "uart:~$ "}
		screen.Expect(line)
		output := show(screen, echoOf(line, at, inserted), pieceBytes)
		shown := screen.Shown()
		if output = append(output, show(screen, "\r\n:84\r\n"+prompt, pieceBytes)...); shown != len(line) || strings.Join(output, "|") != want+"|:84" {
			t.Fatalf("%d of %d characters were shown, and the output is %q", shown, len(line), output)
		}
	})
}

func TestAWrongEchoIsNeverWholeAndIsNoOutput(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		line, at, pieceBytes := drawLine(t)
		held := line[:at] + rapid.SampledFrom([]string{"", "z", line[at:at+1] + "z"}).Draw(t, "instead") + line[at+1:]
		screen := &Screen{Prompt: "uart:~$ "}
		screen.Expect(line)
		if output := show(screen, echoOf(held, 0, ""), pieceBytes); screen.Shown() == len(line) || len(output) > 0 && !strings.HasPrefix(output[0], "W: ") {
			t.Fatalf("%q passes for %q, or gives the output %q", held, line, output)
		}
	})
}

func FuzzScreen(f *testing.F) {
	f.Add("?Meas/rSOC_pct", prompt+"thingset ?Meas/rSOC_pct\r\n:85 87.5\r\n"+prompt, byte(7))
	f.Add(`= {"a":"ü"}`, prompt+"thingset '=W: hot\r\n\x1b[8D\x1b[J#mLive {}\r\n"+prompt+"thin", byte(0))
	f.Fuzz(func(t *testing.T, request, stream string, pieceBytes byte) {
		line, _ := Line("thingset ", request)
		if strings.ContainsFunc(line, func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Fatalf("%q holds a key or a byte that the shell drops", line)
		}
		screen := &Screen{Prompt: "uart:~$ "}
		screen.Expect(line)
		show(screen, stream, int(pieceBytes)+1)
		if shown := screen.Shown(); shown < 0 || shown > min(len(line), len(stream)) {
			t.Fatalf("%d characters of %q were shown by %q", shown, line, stream)
		}
	})
}
