package thingset

import (
	"errors"
	"fmt"

	"edgebridge/point"
)

// status is a response code as text mode writes it: below 0x80 in v0.2, where it
// is decimal, and from 0x80 in later versions.
type status int

const (
	statusPartial         status = 1
	statusUnknownFunction status = 33
	statusRefused         status = 38
	statusLoginNeeded     status = 0xa1
	statusForbidden       status = 0xa3
	statusNotFound        status = 0xa4
)

var statusMeanings = map[status]string{
	statusPartial: "only part of it was done", 32: "general error", statusUnknownFunction: "no such function",
	34: "no such object", 35: "bad format", 36: "unusable type", 37: "busy", statusRefused: "read-only, or needs a login",
	39: "the request is too long", 40: "the response is too long", 41: "out of range, or too long",
	42: "wrong category", 43: "wrong password", 44: "not supported",
	0xa0: "bad request", statusLoginNeeded: "needs a login", statusForbidden: "read-only, or not allowed",
	statusNotFound: "no such object", 0xa5: "not allowed on this object", 0xa8: "incomplete request",
	0xa9: "conflicts with other settings", 0xad: "too large", 0xaf: "unusable type or format",
	0xc0: "internal error", 0xc1: "not implemented", 0xc4: "the gateway cannot reach the node",
	0xc5: "not a gateway", 0xe1: "the response is too long",
}

func (s status) legacy() bool { return s < 0x80 }

func (s status) succeeded() bool { return s&0x7f < 0x20 && s != statusPartial }

func (s status) String() string {
	if s.legacy() {
		return fmt.Sprintf("%d", int(s))
	}
	return fmt.Sprintf("%02X", int(s))
}

// errUnreadable stands for a successful response whose payload could not be parsed.
var errUnreadable = point.Errorf(point.CodeRejected, "the device's answer is not valid JSON")

// failure returns the error that a response reports, or nil.
func (m *message) failure() error {
	if m.status.succeeded() {
		if m.unreadable {
			return errUnreadable
		}
		return nil
	}
	code := point.CodeRejected
	switch m.status {
	case statusUnknownFunction, 44, 0xc1, 0xc5:
		code = point.CodeUnsupported
	case 37:
		code = point.CodeBusy
	}
	words := "the device answered with status " + m.status.String()
	if meaning, known := statusMeanings[m.status]; known {
		words += ": " + meaning
	}
	if m.payload.kind == kindString {
		words += " (" + m.payload.text + ")"
	}
	return point.Errorf(code, "%s", words).WithDeviceCode(int(m.status))
}

// wantsLogin reports whether a refusal may come from a login that the device has forgotten.
func wantsLogin(err error) bool {
	failure, ok := errors.AsType[*point.Error](err)
	if !ok || failure.DeviceCode == nil {
		return false
	}
	code := status(*failure.DeviceCode)
	return code == statusRefused || code == statusLoginNeeded || code == statusForbidden
}

// refused reports whether the device answered, but not with what was asked for.
func refused(err error) bool {
	code := point.CodeOf(err)
	return code != "" && code != point.CodeTimeout
}
