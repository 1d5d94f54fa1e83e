// Package capturetest describes testdata/captures.jsonl, for the tests of the
// driver, the codec and the schema.
package capturetest

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/codec/record"
)

// Members is a JSON object.
type Members = map[string]json.RawMessage

// Block is what a block in a message means.
type Block struct {
	ID, Type       uint32
	Groups         byte
	TypeName, Name string
	Fields         Members
}

// Meaning is the decoded content of a message.
type Meaning struct {
	Block
	Annotations        []string
	MsgID              uint16
	Opcode             int
	Error              *int
	Mode               int
	Blocks, Discovered []Block
	IDs                []uint32
	Lines              []Meaning
	Data               string
	MaskMode           record.MaskMode
	Mask               record.Path
	MaskFields         []record.Path

	CRCOK, EchoCRCOK, Complete *bool
}

// Capture is one message.
type Capture struct {
	Case, From, Text string
	Means            *Meaning
	// Asked is set by [DeviceMessages].
	Asked []string `json:"-"`
}

// ProtocolDate returns that of the firmware that the capture is of.
func (c Capture) ProtocolDate() string {
	series, _, _ := strings.Cut(c.Case, ":")
	return map[string]string{"hex": "2020-10-08", "pb2022": "2022-09-05", "pb2024": "2024-07-07"}[series]
}

// Op returns the operation with an opcode, from a table apart from the codec's.
func Op(dialect codec.Dialect, opcode int) (op codec.Op, known bool) {
	if dialect == codec.Hex {
		op, known = map[int]codec.Op{
			0: codec.OpHello, 1: codec.OpRead, 2: codec.OpWrite, 3: codec.OpCreate, 4: codec.OpDelete, 5: codec.OpList, 6: codec.OpReadStored, 7: codec.OpListStored,
			8: codec.OpClear, 9: codec.OpReboot, 10: codec.OpFactoryReset, 11: codec.OpListCompatible, 12: codec.OpDiscover, 100: codec.OpUpdateFirmware,
		}[opcode]
		return op, known
	}
	op, known = map[int]codec.Op{
		1: codec.OpHello, 10: codec.OpRead, 11: codec.OpList, 12: codec.OpWrite, 13: codec.OpCreate, 14: codec.OpDelete, 15: codec.OpDiscover,
		20: codec.OpReadStored, 21: codec.OpListStored, 30: codec.OpReboot, 31: codec.OpClear, 32: codec.OpClearWiFi, 33: codec.OpFactoryReset,
		40: codec.OpUpdateFirmware, 51: codec.OpListNames, 52: codec.OpRename,
	}[opcode]
	return op, known
}

// Dialect returns the dialect of the firmware that the capture is of.
func (c Capture) Dialect() codec.Dialect { return codec.DialectOf(c.ProtocolDate()) }

// DeviceMessages returns what the device sent, each with the requests before it.
func DeviceMessages(all []Capture) (messages []Capture) {
	var asked []string
	for _, c := range all {
		if c.From != "device" {
			asked = strings.Fields(strings.ToUpper(c.Text))
			continue
		}
		c.Asked = asked
		messages = append(messages, c)
	}
	return messages
}

// Answers returns the meaning of each whole line in a device's message.
func (c Capture) Answers() []Meaning {
	if c.Means.Complete == nil && c.Means.Error != nil {
		return []Meaning{*c.Means}
	}
	return c.Means.Lines
}

// Request returns the request that the nth line of a device's message answers.
func (c Capture) Request(nth int, line string) codec.Request {
	answer := c.Answers()[nth]
	op, _ := Op(c.Dialect(), answer.Opcode)
	request := codec.Request{ID: answer.MsgID, Op: op}
	if answer.EchoCRCOK != nil {
		echo, _, _ := strings.Cut(line, "|")
		request.Line = []byte(echo)
	} else if c.Dialect() == codec.Hex {
		request.Line = []byte(c.Asked[nth])
	}
	return request
}

// AdapterRequests returns the requests of a kind that the adapter makes. The
// others show what firmware does with requests that it never gets from us.
func AdapterRequests(all []Capture) (requests []Capture) {
	neverMade := []string{"read-only fields", "with the type argument", "lower case", "CR LF", "without terminator", "mask alone",
		"both mask forms", "with a name", "second clock", "log annotation before"}
	for _, c := range all {
		m := c.Means
		if c.From != "bridge" || m == nil || m.CRCOK != nil || m.Mode != 0 || slices.ContainsFunc(neverMade, func(part string) bool { return strings.Contains(c.Case, part) }) {
			continue
		}
		if _, known := Op(c.Dialect(), m.Opcode); known && (m.Data == "" || m.Type >= codec.TypeDeprecated) {
			requests = append(requests, c)
		}
	}
	return requests
}

// RequestBlock returns a request's block, without the content that only a schema can encode.
func (m Meaning) RequestBlock() codec.Block {
	block := codec.Block{ID: m.ID, Type: m.Type, Groups: m.Groups, Name: m.Name, Mask: record.Mask{Mode: m.MaskMode, Paths: m.MaskFields}}
	for _, number := range m.Mask {
		block.Mask.Paths = append(block.Mask.Paths, record.Path{number})
	}
	if m.Data != "" {
		number, _ := strconv.ParseUint(m.Data[2:]+m.Data[:2], 16, 16)
		block.Content = record.AppendVarint(nil, 1, number)
	}
	return block
}

// ControlChain returns the list of a running control chain in a series, such as
// "hex", and the request that it answers.
func ControlChain(all []Capture, series string) (request codec.Request, line []byte) {
	for _, c := range all {
		if strings.HasPrefix(c.Case, series) && strings.Contains(c.Case, "running control chain") && c.From == "device" {
			request, line = c.Dialect().Encode(c.Means.MsgID, codec.OpList, codec.Block{}), []byte(strings.TrimSpace(c.Text))
		}
	}
	return request, line
}

// Marshal returns a value as JSON.
func Marshal[T any](value T) json.RawMessage {
	text, _ := json.Marshal(value)
	return text
}

// Unmarshal gives the zero value for a member that is missing.
func Unmarshal[T any](text json.RawMessage) (value T) {
	_ = json.Unmarshal(text, &value)
	return value
}
