package codec

import (
	"strconv"
	"strings"
)

// NodeID is a node's address. It is opaque, except that a negative one is a phone number.
type NodeID uint64

// ParseNodeID reads an id as packets write it: hex, or "+" and a phone number.
func ParseNodeID(text string) (NodeID, bool) {
	if digits, isPhone := strings.CutPrefix(text, "+"); isPhone {
		number, err := strconv.ParseUint(digits, 10, 63)
		return NodeID(-number), err == nil && number > 0
	}
	id, ok := ParseHex(text)
	return NodeID(id), ok
}

// ParseTypedNodeID reads an id as people type it: also with 0x, or with punctuation
// in a phone number.
func ParseTypedNodeID(text string) (NodeID, bool) {
	text = strings.ToLower(strings.TrimSpace(text))
	if !strings.HasPrefix(text, "+") {
		return ParseNodeID(strings.TrimPrefix(text, "0x"))
	}
	// In "+44 (0)20…" the zero is not dialled, but dropping it would be a guess.
	if strings.Contains(text, "(0)") {
		return 0, false
	}
	return ParseNodeID(strings.NewReplacer(" ", "", "-", "", "(", "", ")", "", ".", "").Replace(text))
}

func (id NodeID) String() string { return strconv.FormatUint(uint64(id), 16) }

// Phone returns the number of a node that is reached by SMS, or "".
func (id NodeID) Phone() string {
	if int64(id) >= 0 {
		return ""
	}
	return "+" + strconv.FormatUint(uint64(-id), 10)
}
