package codec

import "fmt"

// Status is a response code as text mode writes it: below 0x80 in v0.2, where it
// is decimal, and from 0x80 in later versions.
type Status int

// The statuses that a client acts on. [Status.Meaning] words them.
const (
	statusPartial         Status = 1
	StatusUnknownFunction Status = 33
	StatusUnknownObject   Status = 34
	StatusBadFormat       Status = 35
	StatusBusy            Status = 37
	StatusRefused         Status = 38
	StatusLegacyTooLong   Status = 40
	StatusWrongCategory   Status = 42
	StatusUnsupported     Status = 44
	StatusLoginNeeded     Status = 0xa1
	StatusForbidden       Status = 0xa3
	StatusNotFound        Status = 0xa4
	StatusNotAllowed      Status = 0xa5
	StatusNotImplemented  Status = 0xc1
	StatusUnreachable     Status = 0xc4
	StatusNoGateway       Status = 0xc5
	StatusTooLong         Status = 0xe1
)

var statusMeanings = map[Status]string{
	statusPartial: "only part of it was done", 32: "general error", StatusUnknownFunction: "no such function",
	StatusUnknownObject: "no such object", StatusBadFormat: "bad format", 36: "unusable type", StatusBusy: "busy", StatusRefused: "read-only, or needs a login",
	39: "the request is too long", StatusLegacyTooLong: "the response is too long", 41: "out of range, or too long",
	StatusWrongCategory: "wrong category", 43: "wrong password", StatusUnsupported: "not supported",
	0xa0: "bad request", StatusLoginNeeded: "needs a login", StatusForbidden: "read-only, or not allowed",
	StatusNotFound: "no such object", StatusNotAllowed: "not allowed on this object", 0xa8: "incomplete request",
	0xa9: "conflicts with other settings", 0xad: "too large", 0xaf: "unusable type or format",
	0xc0: "internal error", StatusNotImplemented: "not implemented", StatusUnreachable: "the gateway cannot reach the node",
	StatusNoGateway: "not a gateway", StatusTooLong: "the response is too long",
}

// Meaning returns the status in words, or "" if it is not known.
func (s Status) Meaning() string { return statusMeanings[s] }

// MayPass reports whether the same request could succeed a moment later: the device
// was busy or failed inside, or the request may have been damaged on its way.
func (s Status) MayPass() bool {
	const generalError, badRequest, incomplete, internalError = 32, 0xa0, 0xa8, 0xc0
	return s == generalError || s == StatusBadFormat || s == StatusBusy || s == badRequest || s == incomplete || s == internalError
}

// Legacy reports whether the status is one of v0.2.
func (s Status) Legacy() bool { return s < 0x80 }

// Succeeded reports whether the whole request was carried out.
func (s Status) Succeeded() bool { return s&0x7f < 0x20 && s != statusPartial }

func (s Status) String() string {
	if s.Legacy() {
		return fmt.Sprintf("%d", int(s))
	}
	return fmt.Sprintf("%02X", int(s))
}
