package simulator

import (
	"bufio"
	"encoding/base64"
	"fmt"
	"io"
	"math"
	"strings"
	"testing"
	"time"

	"edgebridge/internal/testkit"
)

func TestTheLoopHoldsTheSetpoint(t *testing.T) {
	for _, date := range []string{"2020-10-08", "2024-07-07"} {
		now := time.Unix(1e9, 0)
		s := newAt(date, func() time.Time { return now })
		after := func(minutes time.Duration) float64 {
			now = now.Add(minutes * time.Minute)
			s.advance()
			return s.plant.temperature
		}
		for _, setpoint := range []float64{22, 17} {
			s.blocks[102].fields.setFixed(8, setpoint)
			if got := after(20); math.Abs(got-setpoint) > 0.3 {
				t.Errorf("%s: the fridge is at %.2f, want %v", date, got, setpoint)
			}
		}
		s.blocks[102].fields.setNumber(2, 101)
		if got := after(20); got > cellarTemperature+0.3 {
			t.Errorf("%s: with a missing probe the fridge stays heated, at %.2f", date, got)
		}
	}
}

type capture struct{ Case, From, Text string }

func readCaptures(t testing.TB) []capture {
	return testkit.ReadLines[capture](t, "../../testdata/captures.jsonl")
}

// These answers do not depend on which blocks a device has.
func TestAnswersAsTheVendorFirmwareDid(t *testing.T) {
	wanted := []string{
		"error: unknown id", "error: create in system range", "error: create system type", "error: delete system", "error: unknown opcode", "error: bad CRC",
		"sent to hex firmware", "error: names are not", "storage read, unknown id", "never stored", ": reboot", ": firmware update", "set active groups",
	}
	captures, checked := readCaptures(t), 0
	for i, c := range captures {
		date := map[string]string{"hex": "2020-10-08", "pb2022": "2022-09-05", "pb2024": "2024-07-07"}[strings.Split(c.Case, ":")[0]]
		for _, part := range wanted {
			if c.From == "bridge" && strings.Contains(c.Case, part) {
				testkit.Equal(t, c.Case, New(date).handle(strings.TrimSpace(c.Text)).text, captures[i+1].Text)
				checked++
			}
		}
	}
	if checked < len(wanted) {
		t.Errorf("only %d answers were compared", checked)
	}
}

func FuzzRequests(f *testing.F) {
	for _, c := range readCaptures(f) {
		if c.From == "bridge" {
			f.Add(c.Text)
		}
	}
	zerosInMask := message{}.setNumber(1, 102).setNumber(2, typeSetpoint).setNumber(6, 1)
	for range 2 {
		zerosInMask.addBytes(7, message{}.setBytes(2, []byte{0, 1}).encode())
	}
	f.Add(base64.StdEncoding.EncodeToString(message{}.setNumber(1, 1).setNumber(2, 12).setBytes(3, zerosInMask.setText(4, "CAE=").encode()).encode()))
	f.Fuzz(func(t *testing.T, text string) {
		for _, date := range []string{"2020-10-08", "2023-07-20", "2024-07-07"} {
			s := New(date)
			for line := range strings.SplitSeq(text, "\n") {
				// A repaired CRC lets the fuzzer reach the commands.
				for _, request := range []string{line, hexSection(readDigits(line))} {
					if reply := s.handle(request).text; strings.Count(reply, "\n") > 1 {
						t.Fatalf("%q got several answers: %q", request, reply)
					}
				}
			}
			s.serveUpdater(bufio.NewReader(strings.NewReader(fmt.Sprint("F\n", text))), io.Discard)
		}
	})
}
