package topics

import (
	"bytes"
	"encoding/json"
	"errors"
	"hash/maphash"
	"slices"
	"time"

	"edgebridge/point"
)

// MaxEntryValues is the most values in one entry of a batch. A larger moment takes several.
const MaxEntryValues = 256

// Batch is the topic of a device's readings in the batch layout. Its payload is a JSON array of entries.
func (t Tree) Batch(device string) string { return t.below(device, "batch", "") }

// AppendBatch appends the topic that Batch returns, without allocating.
func (t Tree) AppendBatch(dst []byte, device string) []byte {
	return t.appendBelow(dst, device, "batch", "")
}

// AppendEntry appends an entry of a batch to dst, and returns the readings that
// it does not hold. It takes the first, and those after it of the same moment.
func (e *StateEncoder) AppendEntry(dst []byte, readings []point.Sample) (entry []byte, rest []point.Sample) {
	count, anyBad := momentLength(readings), false
	dst = append(e.appendTime(append(dst, `{"ts":"`...), readings[0].Time), `","values":{`...)
	for i := range readings[:count] {
		reading := &readings[i]
		dst = append(reading.Value.AppendJSON(append(point.String(reading.Path).AppendJSON(dst), ':')), ',')
		anyBad = anyBad || isListedAsBad(reading)
	}
	if dst[len(dst)-1] = '}'; anyBad {
		dst = append(dst, `,"bad":[`...)
		for i := range readings[:count] {
			if isListedAsBad(&readings[i]) {
				dst = append(point.String(readings[i].Path).AppendJSON(dst), ',')
			}
		}
		dst[len(dst)-1] = ']'
	}
	return append(dst, '}'), readings[count:]
}

func isListedAsBad(reading *point.Sample) bool { return reading.Bad && !reading.Value.IsNull() }

var pathSeed = maphash.MakeSeed()

// momentLength counts the first readings that have one time and different paths.
func momentLength(readings []point.Sample) int {
	var seen [32]uint64 // bits of hashes, which spare most paths the search
	first := readings[0].Time
	readings = readings[:min(len(readings), MaxEntryValues)]
	for i := range readings {
		path, at := readings[i].Path, readings[i].Time
		hash := maphash.String(pathSeed, path)
		word, bit := &seen[hash>>6%32], uint64(1)<<(hash%64)
		repeated := *word&bit != 0 && slices.ContainsFunc(readings[:i], func(earlier point.Sample) bool { return earlier.Path == path })
		if repeated || at.UnixMilli() != first.UnixMilli() {
			return i
		}
		*word |= bit
	}
	return len(readings)
}

var errNoEntry = errors.New(`an entry of a batch is an object with "ts" and "values"`)

// ParseBatch returns the readings in a payload of the batch topic, in order. A
// value is text, null, or else of the type json, which keeps a number's digits.
func ParseBatch(payload []byte) (readings []point.Sample, err error) {
	var entries []json.RawMessage
	if err := json.Unmarshal(payload, &entries); err != nil {
		return nil, err
	}
	for _, entry := range entries {
		more, err := ParseEntry(entry)
		if err != nil {
			return nil, err
		}
		readings = append(readings, more...)
	}
	return readings, nil
}

// ParseEntry is like [ParseBatch] for one entry.
func ParseEntry(entry []byte) (readings []point.Sample, err error) {
	var parsed struct {
		TS     time.Time
		Values json.RawMessage
		Bad    []string
	}
	if err := json.Unmarshal(entry, &parsed); err != nil {
		return nil, err
	}
	members := json.NewDecoder(bytes.NewReader(parsed.Values)) // a map would lose their order
	if opening, _ := members.Token(); opening != json.Delim('{') || parsed.TS.IsZero() {
		return nil, errNoEntry
	}
	for members.More() {
		var raw json.RawMessage
		key, err := members.Token()
		path, isText := key.(string)
		if err != nil || !isText || members.Decode(&raw) != nil {
			return nil, errNoEntry
		}
		readings = append(readings, readingOf(path, raw, parsed.TS, slices.Contains(parsed.Bad, path)))
	}
	return readings, nil
}

// ParseState returns the reading in a state's payload, like [ParseBatch]. ok is false for a bare value.
func ParseState(path string, payload []byte) (reading point.Sample, ok bool) {
	var parsed struct {
		Value   json.RawMessage
		TS      time.Time
		Quality string
	}
	if json.Unmarshal(payload, &parsed) != nil || parsed.Value == nil || parsed.TS.IsZero() {
		return reading, false
	}
	return readingOf(path, parsed.Value, parsed.TS, parsed.Quality == "bad"), true
}

func readingOf(path string, raw json.RawMessage, at time.Time, bad bool) point.Sample {
	value, text := point.JSON(raw), ""
	if raw[0] == '"' && json.Unmarshal(raw, &text) == nil {
		value = point.String(text)
	}
	return point.Sample{Path: path, Value: value, Time: at, Bad: bad || value.IsNull()}
}
