package codec

// Status is the error code of a reply.
type Status uint16

// The statuses that a client must tell apart.
const (
	StatusOK             Status = 0x00
	StatusWrongCRC       Status = 0x01
	StatusNoSuchName     Status = 0x02
	statusMalformed      Status = 0x08
	StatusNoSuchIndex    Status = 0x0D
	statusTooLong        Status = 0x10
	StatusFirmwareFault  Status = 0x11
	StatusNotImplemented Status = 0x12
	StatusNoPrivilege    Status = 0x14
	StatusNoRoute        Status = 0x16
)

var statusMeanings = [...]string{
	"success", "wrong CRC", "no such name", "the object cannot be written", "the object is not a function",
	"value out of range", "wrong decimal places", "decimal digits expected", "badly formed packet", "bad query",
	"bad operation", "the variable is not a mask", "the variable is not a state number", "no such index", "no such state",
	"bad mask", "input too long", "fault in the firmware", "not implemented", "wrong type",
	"privilege too low", "bad offset", "routing failed",
}

// parseStatus reads hex. The manual prints codes as E00 to E16, but E alone is fourteen.
func parseStatus(text string) (Status, bool) {
	if len(text) == 3 && (text[0] == 'E' || text[0] == 'e') {
		text = text[1:]
	}
	code, ok := parseNumber(text)
	return Status(code.Value), ok && code.Value <= 0xFFFF
}

// Meaning returns the status in words.
func (s Status) Meaning() string {
	if int(s) < len(statusMeanings) {
		return statusMeanings[s]
	}
	return "unknown error"
}

// RequestDamaged reports whether the device could not read the request, so that
// the reply's other fields mean nothing.
func (s Status) RequestDamaged() bool {
	return s == StatusWrongCRC || s == statusMalformed || s == statusTooLong
}
