package codec

import "fmt"

// Status is byte 1 of a response: '@' minus the result code.
type Status byte

// The statuses that the gateway sends.
const (
	StatusOK           Status = '@'
	StatusNotFound     Status = 'A'
	StatusNoMemory     Status = 'D'
	StatusNotPermitted Status = 'E'
	StatusOverflow     Status = 'I'
	StatusFormatError  Status = 'M'
	StatusDuplicate    Status = 'N'
	StatusBadParameter Status = 'O'
	StatusBusy         Status = 'Q'
	StatusUnsupported  Status = 'R'
	StatusIOError      Status = 'S'
	StatusUnavailable  Status = 'U'
)

var statusNames = [...]string{
	"ok", "not found", "not possible", "out of range", "no memory", "not permitted", "fault",
	"communication error", "timeout", "overflow", "underflow", "would block", "deadlock",
	"format error", "duplicate", "bad parameter", "closed", "busy", "unsupported", "I/O error",
	"not implemented", "unavailable", "terminated", "in progress", "suspended",
}

// OK reports success. It also takes '0', which the vendor's Python client sends for '@'.
func (s Status) OK() bool { return s == StatusOK || s == '0' }

// Code returns the vendor's result code: 0 for success, else negative.
func (s Status) Code() int { return int(StatusOK) - int(s) }

func (s Status) String() string {
	if index := -s.Code(); index >= 0 && index < len(statusNames) {
		return statusNames[index]
	}
	return fmt.Sprintf("status %#02x", byte(s))
}

// Refusal is why a request fails. The asset gets the status, and the log the reason.
type Refusal struct {
	Status Status
	Reason string
}

// Refuse returns a refusal with a formatted reason.
func Refuse(s Status, format string, args ...any) *Refusal {
	return &Refusal{s, fmt.Sprintf(format, args...)}
}
