package modbus

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/adapters/modbus/internal/sunspec"
	"edgebridge/internal/base/wake"
	"edgebridge/internal/link"
	"edgebridge/point"
)

var (
	// likelyUnits are factory settings: 126 is SMA's, 71 Kostal's, 200 and 240 those of meters behind a Fronius.
	likelyUnits = []int{1, 126, 2, 3, 71, 200, 240, 247, 255}
	usualUnits  = append(slices.Clone(likelyUnits), 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 100)
	// usualPorts carry nothing but Modbus.
	usualPorts = []int{502, 1502}
)

// greeting reads the SunSpec marker. Any reply proves Modbus, a refusal too.
func greeting(unit byte, rtu bool) []byte {
	pdu := codec.Read(markerSpan).PDU()
	if rtu {
		return codec.RTU(unit, pdu)
	}
	return codec.TCPFrame{ID: uint16(unit), Unit: unit, PDU: pdu}.Bytes()
}

// repliesIn finds the replies to greetings, by unit. An echo is none.
func repliesIn(heard []byte, rtu bool) map[int][]byte {
	replies, request := map[int][]byte{}, codec.Read(markerSpan)
	for ; len(heard) >= codec.RTUHeaderBytes; heard = heard[1:] {
		var frame codec.TCPFrame
		if !rtu {
			frame, _, _ = codec.CutTCP(heard)
		} else if length := codec.RTUReplyBytes(heard); length <= len(heard) {
			frame = codec.TCPFrame{ID: uint16(heard[0]), Unit: heard[0], PDU: codec.OpenRTU(heard[:length])}
		}
		if frame.ID == uint16(frame.Unit) && request.Fits(frame.PDU) {
			replies[int(frame.Unit)] = frame.PDU
		}
	}
	return replies
}

func search(ctx context.Context, request point.Search) (options []string, err error) {
	serial := request.Settings.Baud != 0
	for _, rtu := range []bool{false, true} {
		if serial && !rtu {
			continue
		}
		units, err := findUnits(ctx, request, rtu)
		if err != nil {
			return nil, err
		}
		for _, unit := range units {
			if rtu && !serial {
				options = append(options, fmt.Sprintf("{unit_id: %d, framing: rtu}", unit))
			} else {
				options = append(options, fmt.Sprintf("{unit_id: %d}", unit))
			}
		}
		if len(options) > 0 {
			break
		}
	}
	return options, nil
}

// scanner greets one unit after another. A reply names its unit, so a late one still counts.
type scanner struct {
	point.Search
	conn io.ReadWriteCloser
	rtu  bool
	// slowest is the longest that a reply has taken.
	slowest time.Duration
	asked   []int
	news    wake.Signal

	mu    sync.Mutex
	heard []byte
	ended bool
}

func findUnits(ctx context.Context, request point.Search, rtu bool) ([]int, error) {
	conn, err := request.Dial(ctx)
	if err != nil {
		return nil, err
	}
	s := &scanner{Search: request, conn: conn, rtu: rtu, news: wake.New()}
	var reader sync.WaitGroup
	reader.Go(s.listen)
	defer reader.Wait()
	defer conn.Close()

	// Other units begin with bytes that are commands in other protocols.
	first, all := likelyUnits[:1], usualUnits
	if address, _ := link.Parse(request.Settings.Link, 0); len(request.Addresses) > 0 {
		first, all = request.Addresses, nil
	} else if request.Chosen || slices.Contains(usualPorts, address.Port) {
		first = likelyUnits
	}
	if s.greet(ctx, first); len(s.replies()) == 0 {
		return nil, ctx.Err()
	}
	s.greet(ctx, all)
	units := s.units()
	if len(units) == 0 && ctx.Err() == nil {
		return nil, fmt.Errorf("a Modbus gateway answers, but none of its units %v does; name others with --units, and check the gateway's baud rate and parity", slices.Sorted(slices.Values(s.asked)))
	}
	return units, ctx.Err()
}

func (s *scanner) listen() {
	const maxHeard = 16 << 10
	defer s.news.Send()
	for buffer := make([]byte, 512); ; {
		n, err := s.conn.Read(buffer)
		s.mu.Lock()
		s.heard, s.ended = append(s.heard, buffer[:min(n, maxHeard-len(s.heard))]...), err != nil
		s.mu.Unlock()
		if s.news.Send(); err != nil {
			return
		}
	}
}

// replies are those of the units that have been asked.
func (s *scanner) replies() map[int][]byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	replies := repliesIn(s.heard, s.rtu)
	maps.DeleteFunc(replies, func(unit int, _ []byte) bool { return !slices.Contains(s.asked, unit) })
	return replies
}

func (s *scanner) hasEnded() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ended
}

func (s *scanner) greet(ctx context.Context, units []int) {
	const exchangeBytes, silenceBytes = 17, 4
	var characterTime time.Duration
	if s.Settings.Baud != 0 {
		characterTime = time.Duration(s.Settings.CharacterBits()) * time.Second / time.Duration(s.Settings.Baud)
	}
	units = slices.DeleteFunc(slices.Clone(units), func(unit int) bool { return slices.Contains(s.asked, unit) || s.rtu && unit == 0 })
	for i, unit := range units {
		s.Progress(fmt.Sprint("unit ", unit))
		patience := max(s.Patience/5, 2*s.slowest)
		if len(s.asked) == 0 || i == len(units)-1 {
			patience = max(patience, s.Patience)
		}
		s.asked = append(s.asked, unit)
		if wake.Pause(ctx, silenceBytes*characterTime) != nil {
			return
		} else if _, err := s.conn.Write(greeting(byte(unit), s.rtu)); err != nil {
			return // the device has hung up on what is not its protocol
		}
		sent := time.Now()
		for until := sent.Add(patience + exchangeBytes*characterTime); time.Now().Before(until) && !s.hasEnded() && s.news.Await(ctx, until) == nil; {
			if s.replies()[unit] != nil {
				s.slowest = max(s.slowest, time.Since(sent))
				break
			}
		}
	}
}

// units returns those that have answered for themselves, SunSpec devices first.
func (s *scanner) units() []int {
	replies := s.replies()
	maps.DeleteFunc(replies, func(_ int, pdu []byte) bool { return codec.IsException(pdu) && codec.Exception(pdu[1]).FromGateway() })
	rank := func(unit int) int {
		if pdu := replies[unit]; !codec.IsException(pdu) && sunspec.IsMarker(codec.Read(markerSpan).Items(pdu)) {
			return 0
		}
		return 1
	}
	units := slices.SortedFunc(maps.Keys(replies), func(a, b int) int { return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a, b)) })
	// A device on TCP often answers to every id.
	if !s.rtu && len(units) == len(s.asked) && len(units) >= len(usualUnits) {
		if sunSpec := slices.DeleteFunc(slices.Clone(units), func(unit int) bool { return rank(unit) != 0 }); len(sunSpec) > 0 && len(sunSpec) < len(units) {
			return sunSpec
		}
		return units[:1]
	}
	return units
}
