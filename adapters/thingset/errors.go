package thingset

import (
	"errors"
	"fmt"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// errUnreadable stands for a successful response whose payload could not be parsed.
var errUnreadable = point.Errorf(point.CodeRejected, "the device's answer is not valid JSON or CBOR")

// failure returns the error that a response reports, or nil.
func failure(m codec.Message) error {
	if m.Status.Succeeded() {
		if m.Unreadable {
			return errUnreadable
		}
		return nil
	}
	code := point.CodeRejected
	switch m.Status {
	case codec.StatusUnknownFunction, codec.StatusUnsupported, codec.StatusNotImplemented, codec.StatusNoGateway:
		code = point.CodeUnsupported
	case codec.StatusBusy:
		code = point.CodeBusy
	case codec.StatusUnreachable: // the request may have arrived, and only its answer been lost
		code = point.CodeTimeout
	}
	words := "the device answered with status " + m.Status.String()
	if meaning := m.Status.Meaning(); meaning != "" {
		words += ": " + meaning
	}
	if m.Payload.Kind == codec.KindString {
		words += " (" + m.Payload.Text() + ")"
	}
	return point.Errorf(code, "%s", words).WithDeviceCode(int(m.Status))
}

// statusOf returns the status with which the device refused a request, or 0.
func statusOf(err error) codec.Status {
	if failure, ok := errors.AsType[*point.Error](err); ok && failure.DeviceCode != nil {
		return codec.Status(*failure.DeviceCode)
	}
	return 0
}

// wantsLogin reports whether a refusal may come from a login that the device has forgotten.
func wantsLogin(err error) bool {
	code := statusOf(err)
	return code == codec.StatusRefused || code == codec.StatusLoginNeeded || code == codec.StatusForbidden
}

func isNotFound(err error) bool {
	code := statusOf(err)
	return code == codec.StatusNotFound || code == codec.StatusUnknownObject || code == codec.StatusWrongCategory
}

func isTooLong(err error) bool {
	code := statusOf(err)
	return code == codec.StatusTooLong || code == codec.StatusLegacyTooLong
}

// errMaybeLost marks a conclusion from silence, which one lost request would explain too.
var errMaybeLost = errors.New("or the request was lost")

// mayPass reports whether a request failed for a reason that another try may not meet.
func mayPass(err error) bool {
	return point.CodeOf(err) == point.CodeTimeout || statusOf(err).MayPass() ||
		errors.Is(err, errUnreadable) || errors.Is(err, errNoAnswer) || errors.Is(err, errMaybeLost)
}

// refused reports whether the device answered, but not with what was asked for.
func refused(err error) bool {
	code := point.CodeOf(err)
	return code != "" && code != point.CodeTimeout
}

// errNotSent wraps the failure of a request that never left.
var errNotSent = errors.New("the request was not sent")

func notSent(cause error) error { return fmt.Errorf("%w: %w", errNotSent, cause) }
