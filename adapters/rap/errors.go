package rap

import (
	"errors"
	"fmt"
	"strings"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/point"
)

// statusError turns an error reply into an error, with the device's own message if that adds anything.
func statusError(s codec.Status, message string) *point.Error {
	code := point.CodeRejected
	switch s {
	case codec.StatusNotImplemented:
		code = point.CodeUnsupported
	case codec.StatusNoRoute:
		code = point.CodeOffline
	}
	text := fmt.Sprintf("the device answered with error %02X, %s", uint16(s), s.Meaning())
	if message != "" && !strings.EqualFold(message, s.Meaning()) {
		text += fmt.Sprintf(": %.200q", message)
	}
	return point.Errorf(code, "%s", text).WithDeviceCode(int(s))
}

// statusOf returns the device's code in err, or StatusOK if it holds none.
func statusOf(err error) codec.Status {
	if failure, ok := errors.AsType[*point.Error](err); ok && failure.DeviceCode != nil {
		return codec.Status(*failure.DeviceCode)
	}
	return codec.StatusOK
}

// refused reports whether the node itself read the request and said no.
func refused(err error) bool {
	code := statusOf(err)
	return code != codec.StatusOK && code != codec.StatusNoRoute && !code.RequestDamaged()
}

// unreached reports whether the node gave no sign of life.
func unreached(err error) bool {
	return point.CodeOf(err) == point.CodeTimeout && !errors.Is(err, errIncomplete) || statusOf(err) == codec.StatusNoRoute
}

// fatal returns err if it ends the session, else nil.
func fatal(err error) error {
	if point.CodeOf(err) == "" {
		return err
	}
	return nil
}
