package codec

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
)

func unhex(text string) []byte {
	data, _ := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	return data
}

// pymodbus 3.0.0 and libmodbus 3.1.6 both gave these replies.
func TestRecordedExchanges(t *testing.T) {
	for _, c := range []struct {
		request            Request
		sent, reply, items string
	}{
		{Read(Span{Coils, 0, 10}), "01 01 00 00 00 0A BC 0D", "01 01 02 0D 02 3C AD", "[1 0 1 1 0 0 0 0 0 1]"},
		{Read(Span{Discrete, 0, 4}), "01 02 00 00 00 04 79 C9", "01 02 01 02 20 49", "[0 1 0 0]"},
		{Read(Span{Holding, 0, 2}), "01 03 00 00 00 02 C4 0B", "01 03 04 12 34 FF 33 BF 60", "[4660 65331]"},
		{Read(Span{Input, 0, 2}), "01 04 00 00 00 02 71 CB", "01 04 04 43 66 33 33 5A FA", "[17254 13107]"},
		{Read(Span{Holding, 40000, 2}), "01 03 9C 40 00 02 EB 8F", "01 83 02 C0 F1", ""},
		{Write(WriteCoil, 1, []uint16{1}), "01 05 00 01 FF 00 DD FA", "01 05 00 01 FF 00 DD FA", ""},
		{Write(WriteRegister, 2, []uint16{100}), "01 06 00 02 00 64 29 E1", "01 06 00 02 00 64 29 E1", ""},
		{Write(WriteCoils, 0, []uint16{1, 0, 1, 1, 0, 0, 0, 0, 0, 1}), "01 0F 00 00 00 0A 02 0D 02 60 69", "01 0F 00 00 00 0A D5 CC", ""},
		{Write(WriteRegisters, 2, []uint16{0x4366, 0x3333}), "01 10 00 02 00 02 04 43 66 33 33 D3 08", "01 10 00 02 00 02 E0 08", ""},
	} {
		reply := unhex(c.reply)
		testkit.Equal(t, "the request", fmt.Sprintf("% X", RTU(1, c.request.PDU())), c.sent)
		testkit.Equal(t, "the length of "+c.reply, RTUReplyBytes(reply), len(reply))
		testkit.Equal(t, c.reply+" fits", c.request.Fits(OpenRTU(reply)), true)
		if c.items != "" {
			testkit.Equal(t, "items", fmt.Sprint(c.request.Items(OpenRTU(reply))), c.items)
		}
	}
	read := Read(Span{Holding, 0, 2})
	testkit.Equal(t, "over TCP", fmt.Sprintf("% X", TCPFrame{7, 1, read.PDU()}.Bytes()), "00 07 00 00 00 06 01 03 00 00 00 02")
	frame, length, err := CutTCP(unhex("00 07 00 00 00 07 01 03 04 12 34 FF 33 00"))
	testkit.Equal(t, "its reply", fmt.Sprint(frame.ID, frame.Unit, read.Items(frame.PDU), length, err), "7 1 [4660 65331] 13 <nil>")
	testkit.Equal(t, "the reply to another write fits", Write(WriteRegister, 2, []uint16{101}).Fits(unhex("06 00 02 00 64")), false)
}

func TestOrders(t *testing.T) {
	for order, want := range map[Order]string{ABCD: "[102 304 506 708]", CDAB: "[708 506 304 102]", BADC: "[201 403 605 807]", DCBA: "[807 605 403 201]"} {
		registers := Split(0x0102030405060708, 4, order)
		testkit.Equal(t, order.String(), fmt.Sprintf("%X", registers), want)
		testkit.Equal(t, "joined", Join(registers, order), 0x0102030405060708)
	}
}

func TestFramesSurviveAndDamageShows(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		unit, pdu := rapid.Byte().Draw(t, "unit"), rapid.SliceOfN(rapid.Byte(), 2, 253).Draw(t, "pdu")
		frame := RTU(unit, pdu)
		if !bytes.Equal(OpenRTU(frame), pdu) {
			t.Fatal("the RTU frame does not open")
		}
		if frame[rapid.IntRange(0, len(frame)-1).Draw(t, "at")] ^= rapid.ByteMin(1).Draw(t, "flip"); OpenRTU(frame) != nil {
			t.Fatal("a damaged RTU frame opens")
		}
		stream := TCPFrame{9, unit, pdu}.Bytes()
		cut := rapid.IntRange(0, len(stream)).Draw(t, "cut")
		if got, length, err := CutTCP(stream[:cut]); err != nil || (length > 0) != (cut == len(stream)) || length > 0 && !bytes.Equal(got.PDU, pdu) {
			t.Fatalf("%d of %d bytes gave %v, %d, %v", cut, len(stream), got, length, err)
		}
	})
}

func FuzzReplies(f *testing.F) {
	f.Add(unhex("01 03 04 12 34 FF 33 BF 60"), byte(2), byte(1))
	f.Add(unhex("00 07 00 00 00 05 01 01 02 0D 02"), byte(0), byte(9))
	f.Fuzz(func(t *testing.T, data []byte, table, count byte) {
		request := Read(Span{Coils + Table(table%4), 0, 1 + int(count)%MaxReadRegisters})
		frame, length, _ := CutTCP(data)
		if length > 0 && !slices.Equal(frame.Bytes(), data[:length]) {
			t.Fatal("a TCP frame does not encode as it came")
		}
		for _, pdu := range [][]byte{frame.PDU, OpenRTU(data)} {
			if request.Fits(pdu) && !IsException(pdu) {
				testkit.Equal(t, "items", len(request.Items(pdu)), request.Count)
			}
		}
	})
}
