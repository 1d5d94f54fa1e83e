package rap

import (
	"errors"
	"fmt"
	"strings"

	"edgebridge/point"
)

// status is the error code of a reply.
type status uint16

const (
	statusOK             status = 0x00
	statusWrongCRC       status = 0x01
	statusNoSuchName     status = 0x02
	statusMalformed      status = 0x08
	statusNoSuchIndex    status = 0x0D
	statusTooLong        status = 0x10
	statusNotImplemented status = 0x12
	statusNoPrivilege    status = 0x14
	statusNoRoute        status = 0x16
)

var statusMeanings = [...]string{
	"success", "wrong CRC", "no such name", "the object cannot be written", "the object is not a function",
	"value out of range", "wrong decimal places", "decimal digits expected", "badly formed packet", "bad query",
	"bad operation", "the variable is not a mask", "the variable is not a state number", "no such index", "no such state",
	"bad mask", "input too long", "fault in the firmware", "not implemented", "wrong type",
	"privilege too low", "bad offset", "routing failed",
}

// parseStatus reads hex. The manual prints codes as E00 to E16, but E alone is fourteen.
func parseStatus(text string) (status, bool) {
	if len(text) == 3 && (text[0] == 'E' || text[0] == 'e') {
		text = text[1:]
	}
	code, ok := parseHexField(text)
	return status(code.value), ok && code.value <= 0xFFFF
}

func (s status) meaning() string {
	if int(s) < len(statusMeanings) {
		return statusMeanings[s]
	}
	return "unknown error"
}

// requestDamaged reports whether the device could not read the request, so that
// the reply's other fields mean nothing.
func (s status) requestDamaged() bool {
	return s == statusWrongCRC || s == statusMalformed || s == statusTooLong
}

// failure words an error reply, with the device's own message if that adds anything.
func (s status) failure(message string) *point.Error {
	code := point.CodeRejected
	switch s {
	case statusNotImplemented:
		code = point.CodeUnsupported
	case statusNoRoute:
		code = point.CodeOffline
	}
	text := fmt.Sprintf("the device answered with error %02X, %s", uint16(s), s.meaning())
	if message != "" && !strings.EqualFold(message, s.meaning()) {
		text += fmt.Sprintf(": %.200q", message)
	}
	return point.Errorf(code, "%s", text).WithDeviceCode(int(s))
}

// statusOf returns the device's code in err, or statusOK if it holds none.
func statusOf(err error) status {
	if failure, ok := errors.AsType[*point.Error](err); ok && failure.DeviceCode != nil {
		return status(*failure.DeviceCode)
	}
	return statusOK
}

// refused reports whether the node itself read the request and said no.
func refused(err error) bool {
	code := statusOf(err)
	return code != statusOK && code != statusNoRoute && !code.requestDamaged()
}

// unreached reports whether the node gave no sign of life.
func unreached(err error) bool {
	return point.CodeOf(err) == point.CodeTimeout && !errors.Is(err, errIncomplete) || statusOf(err) == statusNoRoute
}

// fatal returns err if it ends the session, else nil.
func fatal(err error) error {
	if point.CodeOf(err) == "" {
		return err
	}
	return nil
}
