package rap

import (
	"strconv"
	"strings"
)

// nodeID is opaque, except that a negative one is a phone number.
type nodeID uint64

const expectedNodeID = "expected a node id of up to 16 hex digits, such as 103000a11, or a phone number such as +18885551212"

func parseNodeID(text string) (nodeID, bool) {
	if digits, isPhone := strings.CutPrefix(text, "+"); isPhone {
		number, err := strconv.ParseUint(digits, 10, 63)
		return nodeID(-number), err == nil && number > 0
	}
	id, ok := parseHex(text)
	return nodeID(id), ok
}

// readTypedNodeID also takes 0x, and the punctuation that people put in phone numbers.
func readTypedNodeID(text string) (nodeID, bool) {
	text = strings.ToLower(strings.TrimSpace(text))
	if !strings.HasPrefix(text, "+") {
		return parseNodeID(strings.TrimPrefix(text, "0x"))
	}
	// In "+44 (0)20…" the zero is not dialled, but dropping it would be a guess.
	if strings.Contains(text, "(0)") {
		return 0, false
	}
	return parseNodeID(strings.NewReplacer(" ", "", "-", "", "(", "", ")", "", ".", "").Replace(text))
}

func (id nodeID) String() string { return strconv.FormatUint(uint64(id), 16) }

// phone returns the number of a node that is reached by SMS, or "".
func (id nodeID) phone() string {
	if int64(id) >= 0 {
		return ""
	}
	return "+" + strconv.FormatUint(uint64(-id), 10)
}
