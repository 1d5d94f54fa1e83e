package orp

import "fmt"

// status is byte 1 of a response: '@' minus the result code.
type status byte

const (
	statusOK           status = '@'
	statusNotFound     status = 'A'
	statusNoMemory     status = 'D'
	statusNotPermitted status = 'E'
	statusOverflow     status = 'I'
	statusFormatError  status = 'M'
	statusDuplicate    status = 'N'
	statusBadParameter status = 'O'
	statusBusy         status = 'Q'
	statusUnsupported  status = 'R'
	statusIOError      status = 'S'
	statusUnavailable  status = 'U'
)

var statusNames = [...]string{
	"ok", "not found", "not possible", "out of range", "no memory", "not permitted", "fault",
	"communication error", "timeout", "overflow", "underflow", "would block", "deadlock",
	"format error", "duplicate", "bad parameter", "closed", "busy", "unsupported", "I/O error",
	"not implemented", "unavailable", "terminated", "in progress", "suspended",
}

// ok also takes '0', which the vendor's Python client sends for '@'.
func (s status) ok() bool { return s == statusOK || s == '0' }

func (s status) code() int { return int(statusOK) - int(s) }

func (s status) String() string {
	if index := -s.code(); index >= 0 && index < len(statusNames) {
		return statusNames[index]
	}
	return fmt.Sprintf("status %#02x", byte(s))
}

// refusal is why a request fails. The asset gets the status, and the log the reason.
type refusal struct {
	status status
	reason string
}

func refuse(s status, format string, args ...any) *refusal {
	return &refusal{s, fmt.Sprintf(format, args...)}
}
