package schema

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"

	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/internal/base/suggest"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// Encode returns the records that give the field this value, written as JSON.
// Zero gives none, except in a oneof.
func (f *Field) Encode(text string, links Links) ([]byte, error) {
	if f.List {
		return f.encodeList(text, links)
	}
	value, zero, err := f.encodeSingle(text, links)
	if err != nil || zero && f.Oneof == "" {
		return nil, err
	}
	return append(protowire.AppendTag(nil, f.Number, f.WireType()), value...), nil
}

// Encode returns the message for a JSON object. Read-only members are skipped,
// so that what was read can be edited and sent back.
func (m *Message) Encode(text string, links Links) (message []byte, err error) {
	members, isObject, err := typed.Object(text)
	if err != nil || !isObject {
		return nil, cmp.Or(err, errors.New("expected a JSON object"))
	}
	if err := m.checkMembers(members); err != nil {
		return nil, err
	}
	for _, f := range slices.SortedFunc(slices.Values(m.Fields), func(a, b *Field) int { return cmp.Compare(a.Number, b.Number) }) {
		if member, given := members[f.Name]; given && f.Writable {
			records, err := f.Encode(member, links)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", f.Name, err)
			}
			message = append(message, records...)
		}
	}
	return message, nil
}

func (m *Message) checkMembers(members map[string]string) error {
	var names []string
	choices, chosen := map[string][]string{}, map[string]int{}
	for _, f := range m.Fields {
		if names = append(names, f.Name); f.Oneof != "" {
			choices[f.Oneof] = append(choices[f.Oneof], f.Name)
			if _, given := members[f.Name]; given {
				chosen[f.Oneof]++
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(members)) {
		if !slices.Contains(names, name) {
			return fmt.Errorf("%s is not a field here%s", typed.Shorten(name), cmp.Or(suggest.Hint(name, names), "; the fields are: "+strings.Join(names, ", ")))
		}
	}
	for _, f := range m.Fields {
		if _, given := members[f.Name]; !given && f.Writable && f.Min > 0 {
			return fmt.Errorf("%s is missing, and cannot be 0", f.Name)
		} else if !given && f.required {
			return fmt.Errorf("%s is missing", f.Name)
		}
	}
	for _, group := range slices.Sorted(maps.Keys(choices)) {
		if chosen[group] > 1 || chosen[group] == 0 && !m.loose {
			return fmt.Errorf("give exactly one of: %s", strings.Join(choices[group], ", "))
		}
	}
	return nil
}

func (f *Field) encodeList(text string, links Links) (records []byte, err error) {
	var items []json.RawMessage
	if !strings.HasPrefix(text, "[") || json.Unmarshal([]byte(text), &items) != nil {
		return nil, errors.New("expected a JSON list")
	} else if f.MaxItems > 0 && len(items) > f.MaxItems {
		return nil, fmt.Errorf("the list has %d entries, but the device takes at most %d", len(items), f.MaxItems)
	}
	packed := f.WireType() != protowire.BytesType
	for i, item := range items {
		value, _, err := f.encodeSingle(string(item), links)
		if err != nil {
			return nil, fmt.Errorf("entry %d: %w", i+1, err)
		}
		if !packed {
			records = protowire.AppendTag(records, f.Number, protowire.BytesType)
		}
		records = append(records, value...)
	}
	if packed && len(items) > 0 {
		records = record.AppendBytes(nil, f.Number, records)
	}
	if f.Merged {
		return records, f.checkMerge(records)
	}
	return records, nil
}

// encodeSingle returns one value without its key.
func (f *Field) encodeSingle(text string, links Links) (encoded []byte, zero bool, err error) {
	if f.Kind == KindMessage {
		message, err := f.Message.Encode(text, links)
		return protowire.AppendBytes(nil, message), false, err
	}
	if f.timestamp {
		if text, err = typed.UnixSeconds(text); err != nil {
			return nil, false, err
		}
	}
	value, err := typed.Value(text, f.scalarType(), f.Limits())
	if err != nil {
		return nil, false, err
	}
	if f.WireType() == protowire.VarintType {
		bits, err := f.varint(value, links)
		return protowire.AppendVarint(nil, bits), bits == 0, err
	}
	if f.Kind == KindAddress {
		address, err := hexBytes(value.String(), 8)
		return address, err == nil && binary.LittleEndian.Uint64(address) == 0, err
	}
	data := value.Bytes()
	switch {
	case f.Kind == KindHex && len(data) > 0:
		data, err = hexBytes(value.String(), f.Size)
	case f.Size > 0 && len(data) > f.Size:
		err = fmt.Errorf("the text is longer than the %d bytes that the device takes", f.Size)
	case slices.Contains(data, 0):
		err = errors.New("the text holds a NUL character, at which the device would cut it")
	}
	return protowire.AppendBytes(nil, data), len(data) == 0, err
}

func (f *Field) varint(value point.Value, links Links) (uint64, error) {
	number, _ := value.Float()
	stored := int64(math.Round(number * f.Scale))
	switch f.Kind {
	case KindBool:
		return protowire.EncodeBool(value.Bool()), nil
	case KindEnum:
		return uint64(f.Enum[slices.IndexFunc(f.Enum, func(n Named) bool { return n.Name == value.String() })].Number), nil
	case KindLink:
		id, err := links.LinkID(value.String(), f.target)
		if checker, checks := links.(LinkChecker); checks && err == nil {
			err = checker.CheckLink(id, !f.watches)
		}
		return uint64(id), err
	case KindSint:
		return protowire.EncodeZigZag(stored), nil
	default:
		return uint64(stored), nil
	}
}

var hexSeparators = strings.NewReplacer(":", "", "-", "", " ", "", "#", "")

func hexBytes(text string, size int) ([]byte, error) {
	data, err := hex.DecodeString(hexSeparators.Replace(text))
	if err != nil || len(data) != size {
		return nil, fmt.Errorf("expected %d hex digits", 2*size)
	}
	return data, nil
}
