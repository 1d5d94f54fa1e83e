package codec

import (
	"errors"
	"strconv"
	"testing"

	"edgebridge/adapters/rap/internal/simulator"
	"edgebridge/internal/testkit"
)

type capture struct {
	Case, From, Text string
	Means            struct {
		Kind, Reason, Cmd, Name, Args, Resp, CRC string
		Idx, Seq, Stid                           *uint64
		Snid, Dnid                               *string
		Err                                      Status
		Phone                                    uint64
	}
}

func captures(t testing.TB) []capture {
	return testkit.ReadLines[capture](t, "../../testdata/captures.jsonl")
}

func fieldOf(number *uint64) Number {
	if number == nil {
		return Number{}
	}
	return NumberOf(*number)
}

func TestEveryCaptureDecodesAsGiven(t *testing.T) {
	reasons := map[string]error{
		"CRC does not match": errWrongCRC, "no CRC": errNoCRC, "CRC is not 4 hex digits": errMalformedCRC, "no #": errNoEnd,
		"5 fields": errFieldCount, "no sign": errNoSign, "idx is not hex": errNotHex,
	}
	all := captures(t)
	testkit.Equal(t, "captures", len(all), 156)
	for _, c := range all {
		t.Run(c.Case, func(t *testing.T) {
			p, err := DecodeLine(c.Text)
			want := c.Means
			switch want.Kind {
			case "ignore":
				testkit.Equal(t, "ignored", errors.Is(err, ErrComment) || errors.Is(err, errNotAPacket), true)
				return
			case "invalid":
				testkit.Equal(t, "invalid for its reason", err != nil && errors.Is(err, reasons[want.Reason]), true)
				return
			}
			testkit.Must(t, err)
			expected := Packet{
				Text: p.Text, Skipped: p.Skipped, From: p.From, IsReply: want.Kind == "reply", Routed: want.Snid != nil,
				Command: want.Cmd, Name: want.Name, Args: want.Args, Status: want.Err, Response: want.Resp, crc: want.CRC,
				Index: fieldOf(want.Idx), Seq: fieldOf(want.Seq), Task: fieldOf(want.Stid),
			}
			if expected.Routed {
				expected.source, expected.destination = *want.Snid, *want.Dnid
			}
			testkit.Equal(t, "packet", p, expected)
			if p.Routed && p.IsReply {
				testkit.Equal(t, "source", p.From.String(), *want.Snid)
			}
			if want.Phone != 0 {
				testkit.Equal(t, "phone", p.From.Phone(), "+"+strconv.FormatUint(want.Phone, 10))
			}
		})
	}
}

func TestRequestsAreEncodedAsCaptured(t *testing.T) {
	checked := 0
	for _, c := range captures(t) {
		if want := c.Means; c.From == "bridge" && want.Kind == "request" {
			r := Request{Command: want.Cmd, Name: want.Name, Args: want.Args, Index: fieldOf(want.Idx), Seq: fieldOf(want.Seq), Task: fieldOf(want.Stid)}
			style := CRCOverPacket
			if want.CRC == "" {
				style = CRCNone
			}
			testkit.Equal(t, c.Case, string(r.Encode(want.Dnid, style)), c.Text)
			checked++
		}
	}
	testkit.Equal(t, "enough requests", checked > 55, true)
}

func TestCRCOfTheManualsExamples(t *testing.T) {
	for text, want := range map[string]uint16{"M": 0x35C0, "T": 0xFF01, "THE": 0x23B6, "THE,QUICK,BROWN,FOX,0123456789": 0xB96E} {
		testkit.Equal(t, text, checksum(text), want)
		testkit.Equal(t, "simulator: "+text, simulator.CRC(text), FormatHex(uint64(want)))
	}
}
