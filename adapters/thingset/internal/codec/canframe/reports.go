package canframe

import (
	"errors"
	"time"

	"edgebridge/adapters/thingset/internal/codec/isotp"
)

// longestGap between two pieces keeps the start of one report from being joined to
// the end of a later one, whose counters are the same every fourth time.
const longestGap = time.Second

// The ways in which a report is lost.
var (
	ErrMissingPiece = errors.New("a piece of a report is missing")
	ErrTooLong      = errors.New("a report has more than 4,095 bytes")
)

// Reports joins the reports of one node. The zero value is ready to use.
type Reports struct {
	report []byte
	// While joining, the next piece must have this series and number. While skipping,
	// the series is that of a report whose loss has been told.
	joining, skipping bool
	series            uint32
	number            uint8
	last              time.Time
}

// piece is a frame's place in a report. The series tells it from the reports around it.
type piece struct {
	first, last bool
	series      uint32
	number      uint8
}

// Feed takes a [Piece]. It returns the report that this completes, valid until the
// next call, and says once why a report is lost, which may be the one before.
func (r *Reports) Feed(id uint32, data []byte, now time.Time) (report []byte, lost error) {
	const first, last, only = 0, 2, 3
	place := id >> 12 & 3
	return r.join(piece{first: place == first || place == only, last: place == last || place == only, series: id >> 14 & 3, number: uint8(id >> 8 & 0xf)}, data, now)
}

// FeedLegacy is like Feed for an [Item] of v0.2. joined means that it took several frames.
func (r *Reports) FeedLegacy(id uint32, data []byte, now time.Time) (item []byte, joined bool, lost error) {
	const inPieces, last = 0x80, 0x40
	if len(data) == 0 || data[0]&inPieces == 0 {
		return data, false, nil
	}
	number := data[0] & 0xf
	item, lost = r.join(piece{first: number == 0, last: data[0]&last != 0, series: uint32(ItemID(id))<<2 | uint32(data[0]>>4&3), number: number}, data[1:], now)
	return item, true, lost
}

// Abandon forgets the report under way. It returns [ErrMissingPiece] if there was one.
func (r *Reports) Abandon() error {
	if !r.joining {
		return nil
	}
	r.joining, r.skipping = false, true
	return ErrMissingPiece
}

func (r *Reports) join(p piece, data []byte, now time.Time) (report []byte, lost error) {
	if p.first {
		lost = r.Abandon()
		*r = Reports{report: r.report[:0], joining: true, series: p.series, last: now}
	}
	switch {
	case r.skipping && p.series == r.series:
	case !r.joining || p.series != r.series || p.number != r.number || now.Sub(r.last) > longestGap:
		r.joining, r.skipping, r.series, lost = false, true, p.series, ErrMissingPiece
	case len(r.report)+len(data) > isotp.MaxMessage:
		r.joining, r.skipping, lost = false, true, ErrTooLong
	default:
		r.report, r.number, r.last = append(r.report, data...), (r.number+1)&0xf, now
		if p.last {
			report = r.report
		}
	}
	if p.last {
		r.joining, r.skipping = false, false
	}
	return report, lost
}
