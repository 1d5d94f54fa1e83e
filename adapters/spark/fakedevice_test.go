package spark

import (
	"bufio"
	"context"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"

	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/internal/testkit/bridgetest"
)

// fakeDevice is a device that only holds what it is given, for blocks of any type.
type fakeDevice struct {
	date string

	mu     sync.Mutex
	blocks map[uint32]codec.Block
	// ignoresWrites makes it accept writes and change nothing.
	ignoresWrites bool
	writes        int
	// writeStatus is the answer to a protobuf write, which is applied all the same.
	writeStatus int
	// refusesLists makes it answer every protobuf list with the status 14.
	refusesLists bool
	// created holds the ids of new blocks, in order.
	created []uint32
}

func newFakeDevice(date string, blocks ...codec.Block) *fakeDevice {
	m := &fakeDevice{date: date, blocks: map[uint32]codec.Block{}}
	for _, b := range blocks {
		m.put(b)
	}
	return m
}

func (m *fakeDevice) start(t testing.TB, keys string) *bridgetest.Rig {
	return bridgetest.Start(t, bridgetest.Setup{Protocol: Protocol(), Serve: m.serve, Keys: "poll: 1h, timeout: 20s, access: admin, " + keys}).WaitOnline()
}

func (m *fakeDevice) locked(work func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	work()
}

func (m *fakeDevice) put(b codec.Block) { m.locked(func() { m.blocks[b.ID] = b }) }

func (m *fakeDevice) get(id uint32) (b codec.Block) {
	m.locked(func() { b = m.blocks[id] })
	return b
}

func (m *fakeDevice) serve(_ context.Context, conn io.ReadWriteCloser) {
	fmt.Fprintf(conn, "<!BREWBLOX,1,2,%s,%[1]s,3,p1,00,00,AB>", m.date)
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		var answer string
		m.locked(func() {
			if codec.DialectOf(m.date) == codec.Hex {
				answer = m.answerHex(lines.Text())
			} else {
				answer = m.answerProtobuf(lines.Text())
			}
		})
		fmt.Fprintln(conn, answer)
	}
}

func (m *fakeDevice) all() (blocks []codec.Block) {
	for _, id := range slices.Sorted(maps.Keys(m.blocks)) {
		blocks = append(blocks, m.blocks[id])
	}
	return blocks
}

func withCRC(data []byte) string {
	var crc byte
	for _, b := range data {
		crc ^= b
		for range 8 {
			if crc&1 == 1 {
				crc = crc>>1 ^ 0x8C
			} else {
				crc >>= 1
			}
		}
	}
	return fmt.Sprintf("%X%02X", data, crc)
}

func (m *fakeDevice) answerHex(line string) string {
	request, err := hex.DecodeString(line)
	if err != nil {
		return hexAnswerToProbe
	}
	object := func(b codec.Block) []byte {
		return slices.Concat([]byte{byte(b.ID), byte(b.ID >> 8), b.Groups, byte(b.Type), byte(b.Type >> 8)}, b.Content, []byte{0})
	}
	if opcode := request[2]; opcode >= 1 && opcode <= 3 {
		id := uint32(binary.LittleEndian.Uint16(request[3:]))
		if opcode > 1 {
			m.store(codec.Block{ID: id, Groups: request[5], Type: uint32(binary.LittleEndian.Uint16(request[6:])), Content: request[8 : len(request)-2]})
		}
		if m.blocks[id].ID == 0 {
			return line + "|" + withCRC([]byte{64})
		}
		return line + "|" + withCRC(append([]byte{0}, object(m.blocks[id])...))
	}
	answer := line + "|0000"
	if request[2] == 5 || request[2] == 7 {
		for _, b := range m.all() {
			answer += "," + withCRC(object(b))
		}
	}
	return answer
}

func (m *fakeDevice) answerProtobuf(line string) (answer string) {
	request, _ := base64.StdEncoding.DecodeString(line)
	id, _ := record.Last(request, 1)
	opcode, _ := record.Last(request, 2)
	var blocks []codec.Block
	status := 0
	if named, _ := codec.Inspect([]byte(line)); len(named) == 1 {
		if opcode.Bits == 12 || opcode.Bits == 13 {
			m.store(m.inOwnMaskForm(named[0], request))
			status = m.writeStatus
		}
		if b, exists := m.blocks[named[0].ID]; !exists {
			status = 41
		} else if status == 0 {
			blocks = []codec.Block{b}
		}
	} else if isList := opcode.Bits == 11 || opcode.Bits == 21 || opcode.Bits == 51; isList && m.refusesLists {
		status = 14
	} else if isList {
		blocks = m.all()
	}
	for _, b := range blocks {
		payload := record.AppendVarint(record.AppendVarint(nil, 1, uint64(b.ID)), 2, uint64(b.Type))
		if b.Name != "" {
			payload = record.AppendBytes(payload, 3, []byte(b.Name))
		}
		payload = record.AppendBytes(payload, 4, base64.StdEncoding.AppendEncode(nil, b.Content))
		answer += base64.StdEncoding.EncodeToString(record.AppendBytes(nil, 3, payload)) + ","
	}
	return answer + base64.StdEncoding.EncodeToString(record.AppendVarint(slices.Clone(id.Raw), 2, uint64(status)))
}

// inOwnMaskForm forgets a mask in a form that firmware of this date does not know.
func (m *fakeDevice) inOwnMaskForm(b codec.Block, request []byte) codec.Block {
	payload, _ := record.Inner(request, 3)
	form := protowire.Number(5)
	if m.date >= "2024-02-02" {
		form = 7
	}
	if m.date < "2022-06-21" {
		b.Mask = record.Mask{}
	} else if _, found := record.Last(payload, form); !found {
		b.Mask.Paths = nil
	}
	return b
}

func (m *fakeDevice) store(written codec.Block) {
	if _, exists := m.blocks[written.ID]; !exists {
		m.created, m.blocks[written.ID] = append(m.created, written.ID), codec.Block{ID: written.ID, Type: written.Type, Groups: written.Groups}
	}
	if m.writes++; m.ignoresWrites {
		return
	}
	if held := m.blocks[written.ID]; written.Mask.Mode == record.MaskOnly {
		for _, path := range written.Mask.Paths {
			held.Content = patched(held.Content, written.Content, path)
		}
		written.Content, written.Name = held.Content, held.Name
	}
	m.blocks[written.ID] = written
}

// partition splits a message into one field's records and all the others. Unlike
// the adapter it uses protowire alone.
func partition(message []byte, number protowire.Number) (field, others, inner []byte) {
	for len(message) > 0 {
		found, _, size := protowire.ConsumeField(message)
		if found != number {
			others = append(others, message[:size]...)
		} else {
			field = append(field, message[:size]...)
			inner, _ = protowire.ConsumeBytes(message[protowire.SizeTag(number):size])
		}
		message = message[size:]
	}
	return field, others, inner
}

func patched(held, written []byte, path record.Path) []byte {
	_, others, heldInner := partition(held, path[0])
	field, _, writtenInner := partition(written, path[0])
	if len(path) > 1 {
		field = protowire.AppendBytes(protowire.AppendTag(nil, path[0], protowire.BytesType), patched(heldInner, writtenInner, path[1:]))
	}
	return append(others, field...)
}

// allBut shows every byte of a message outside the field at path.
func allBut(message []byte, path record.Path) string {
	var levels []string
	for _, number := range path {
		var others []byte
		_, others, message = partition(message, number)
		levels = append(levels, hex.EncodeToString(others))
	}
	return strings.Join(levels, " / ")
}
