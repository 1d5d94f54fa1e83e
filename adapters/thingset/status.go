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
	statusUnknownObject   status = 34
	statusBadFormat       status = 35
	statusRefused         status = 38
	statusLegacyTooLong   status = 40
	statusWrongCategory   status = 42
	statusLoginNeeded     status = 0xa1
	statusForbidden       status = 0xa3
	statusNotFound        status = 0xa4
	statusNotAllowed      status = 0xa5
	statusUnreachable     status = 0xc4
	statusNoGateway       status = 0xc5
	statusTooLong         status = 0xe1
)

var statusMeanings = map[status]string{
	statusPartial: "only part of it was done", 32: "general error", statusUnknownFunction: "no such function",
	statusUnknownObject: "no such object", statusBadFormat: "bad format", 36: "unusable type", 37: "busy", statusRefused: "read-only, or needs a login",
	39: "the request is too long", statusLegacyTooLong: "the response is too long", 41: "out of range, or too long",
	statusWrongCategory: "wrong category", 43: "wrong password", 44: "not supported",
	0xa0: "bad request", statusLoginNeeded: "needs a login", statusForbidden: "read-only, or not allowed",
	statusNotFound: "no such object", statusNotAllowed: "not allowed on this object", 0xa8: "incomplete request",
	0xa9: "conflicts with other settings", 0xad: "too large", 0xaf: "unusable type or format",
	0xc0: "internal error", 0xc1: "not implemented", statusUnreachable: "the gateway cannot reach the node",
	statusNoGateway: "not a gateway", statusTooLong: "the response is too long",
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
var errUnreadable = point.Errorf(point.CodeRejected, "the device's answer is not valid JSON or CBOR")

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
	case statusUnknownFunction, 44, 0xc1, statusNoGateway:
		code = point.CodeUnsupported
	case 37:
		code = point.CodeBusy
	case statusUnreachable: // the request may have arrived, and only its answer been lost
		code = point.CodeTimeout
	}
	words := "the device answered with status " + m.status.String()
	if meaning, known := statusMeanings[m.status]; known {
		words += ": " + meaning
	}
	if m.payload.kind == kindString {
		words += " (" + m.payload.text() + ")"
	}
	return point.Errorf(code, "%s", words).WithDeviceCode(int(m.status))
}

// statusOf returns the status with which the device refused a request, or 0.
func statusOf(err error) status {
	if failure, ok := errors.AsType[*point.Error](err); ok && failure.DeviceCode != nil {
		return status(*failure.DeviceCode)
	}
	return 0
}

// wantsLogin reports whether a refusal may come from a login that the device has forgotten.
func wantsLogin(err error) bool {
	code := statusOf(err)
	return code == statusRefused || code == statusLoginNeeded || code == statusForbidden
}

func isNotFound(err error) bool {
	code := statusOf(err)
	return code == statusNotFound || code == statusUnknownObject || code == statusWrongCategory
}

// refused reports whether the device answered, but not with what was asked for.
func refused(err error) bool {
	code := point.CodeOf(err)
	return code != "" && code != point.CodeTimeout
}
