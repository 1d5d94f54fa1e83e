package canframe

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/codec/isotp"
	"edgebridge/adapters/thingset/internal/fixture"
	"edgebridge/internal/testkit"
)

func TestKindsOfFrames(t *testing.T) {
	for _, c := range []struct {
		version codec.Version
		id      uint32
		want    Kind
	}{
		{codec.V06, 0x13a701fe, Discovery}, {codec.V06, 0x1300ff01, Claim}, {codec.V06, 0x18000001, Response},
		{codec.V06, 0x1d000001, Piece}, {codec.V06, 0x15002301, Piece}, {codec.V06, 0x1e007c01, Item}, {codec.V06, 0x0e800101, Item},
		{codec.V05, 0x1e003114, Item}, {codec.V05, 0x18000014, Response}, {codec.V05, 0x1d000014, Foreign},
		{codec.V03, 0x1f007114, Item}, {codec.V04, 0x1ada0014, Response}, {codec.V03, 0x1300ff14, Claim},
		{codec.V02, 0x1b00700a, Item}, {codec.V02, 0x1ada000a, Foreign},
		// Another version's, another host's, another bus's.
		{codec.V06, 0x1f007114, Foreign}, {codec.V06, 0x1ada0014, Foreign}, {codec.V03, 0x1b00700a, Foreign},
		{codec.V06, 0x18000100, Foreign}, {codec.V06, 0x18000501, Foreign}, {codec.V06, 0x1d010001, Foreign}, {codec.V06, 0x1311ff01, Foreign},
		// J1939 and NMEA 2000.
		{codec.V06, 0x18fef101, Foreign}, {codec.V06, 0x18ea0001, Foreign}, {codec.V06, 0x09f80101, Foreign}, {codec.V06, 0x1defff01, Foreign},
	} {
		testkit.Equal(t, fmt.Sprintf("%08X in %s", c.id, c.version), KindOf(c.version, c.id, 8), c.want)
	}
	testkit.Equal(t, "a claim without an EUI-64", KindOf(codec.V06, 0x1300ff01, 7), Foreign)
	testkit.Equal(t, "ids that we send", fmt.Sprintf("%X %X %X", RequestID(codec.V06, 1), RequestID(codec.V03, 20), DiscoveryID(1, 0xa7)), "18000100 1ADA1400 13A701FE")
}

type frame struct {
	id   uint32
	data []byte
}

func pieces(report []byte, counter uint32) (frames []frame) {
	for part := range slices.Chunk(report, 8) {
		frames = append(frames, frame{0x1d001001 | counter%4<<14 | uint32(len(frames)%16)<<8, part})
	}
	if last := len(frames) - 1; last == 0 {
		frames[0].id |= 0x3000
	} else {
		frames[0].id, frames[last].id = frames[0].id&^0x3000, frames[last].id+0x1000
	}
	return frames
}

func joinAll(r *Reports, frames []frame, at time.Time) (reports [][]byte, losses []error) {
	for _, f := range frames {
		report, lost := r.Feed(f.id, f.data, at)
		if report != nil {
			reports = append(reports, slices.Clone(report))
		}
		if lost != nil {
			losses = append(losses, lost)
		}
	}
	return reports, losses
}

func TestTheReferenceReport(t *testing.T) {
	reports, losses := joinAll(new(Reports), []frame{
		{0x1d000001, fixture.Unhex("1F 18 31 A3 18 71 FA 42")}, {0x1d001101, fixture.Unhex("54 3D 71 18 73 FA C0 48")},
		{0x1d001201, fixture.Unhex("F5 C3 18 7C FA 42 AF 00")}, {0x1d002301, fixture.Unhex("00")},
	}, time.Now())
	m, fault := codec.DecodePadded(reports[0])
	testkit.Equal(t, "report", fmt.Sprint(string(m.Endpoint.AppendJSON(nil)), " ", string(m.Payload.AppendJSON(nil)), fault, losses), `49 {"113":53.06,"115":-3.14,"124":87.5}[]`)
}

func TestAReportWithAMissingPieceIsCountedOnceAndTheNextArrives(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		first := bytes.Repeat([]byte{1}, rapid.IntRange(9, 600).Draw(t, "size"))
		second := bytes.Repeat([]byte{2}, rapid.IntRange(1, 600).Draw(t, "next size"))
		frames := pieces(first, 3)
		lost := rapid.IntRange(0, len(frames)-1).Draw(t, "lost")
		reports, losses := joinAll(new(Reports), append(slices.Delete(frames, lost, lost+1), pieces(second, 4)...), time.Now())
		if len(reports) != 1 || !bytes.Equal(reports[0], second) || len(losses) != 1 {
			t.Fatalf("%d reports, losses %v", len(reports), losses)
		}
	})
}

func TestPiecesOfTwoReportsAreNeverJoined(t *testing.T) {
	var r Reports
	now, frames := time.Now(), pieces(make([]byte, 32), 0)
	joinAll(&r, frames[:2], now)
	reports, losses := joinAll(&r, frames[2:], now.Add(4*time.Second))
	testkit.Equal(t, "four reports later", fmt.Sprint(reports, losses), fmt.Sprint("[] ", []error{ErrMissingPiece}))
}

func TestTheLongestReport(t *testing.T) {
	for size, want := range map[int]string{4095: "1 []", 4096: fmt.Sprint(0, []error{ErrTooLong}), 100_000: fmt.Sprint(0, []error{ErrTooLong})} {
		var r Reports
		reports, losses := joinAll(&r, pieces(make([]byte, size), 0), time.Now())
		testkit.Equal(t, fmt.Sprint(size, " bytes"), fmt.Sprint(len(reports), losses), want)
		testkit.Equal(t, "memory is bounded", cap(r.report) < 2*isotp.MaxMessage, true)
	}
}

func FuzzReports(f *testing.F) {
	f.Add(fixture.Unhex("1D000001 1F1831A11871FA42 1D002101 543D710000000000 1B00700A 800C034142430000"))
	f.Fuzz(func(t *testing.T, frames []byte) {
		var modern, legacy Reports
		for frame := range slices.Chunk(frames[:len(frames)/12*12], 12) {
			id := binary.BigEndian.Uint32(frame) & 0x1fffffff
			report, _ := modern.Feed(id, frame[4:], time.Time{})
			item, _, _ := legacy.FeedLegacy(id, frame[4:], time.Time{})
			if len(report) > isotp.MaxMessage || len(item) > 16*7 {
				t.Fatalf("a report of %d bytes, an item of %d", len(report), len(item))
			}
			if source := Source(id); KindOf(codec.V06, id, 8) == Claim && (source < FirstNode || source > LastNode) {
				t.Fatalf("%08X claims no node's address", id)
			}
		}
	})
}
