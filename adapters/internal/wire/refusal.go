package wire

import (
	"errors"

	"edgebridge/point"
)

// AfterRefusal gives the result of a set on a device that may change although it
// refuses. before is what the point held, or null if that is not known, and
// readBack reads and reports it.
//
// The refusal stands only if the value is unchanged. A changed one gives a mismatch,
// to which the bridge adds the value, and one that cannot be read a timeout. An
// error that is no refusal is returned as it is.
func AfterRefusal(refusal error, before point.Value, readBack func() (point.Value, error)) (point.Outcome, error) {
	refused, ok := errors.AsType[*point.Error](refusal)
	if !ok || refused.Code != point.CodeRejected {
		return point.Outcome{}, refusal
	}
	reworded := func(failure *point.Error) error {
		failure.DeviceCode = refused.DeviceCode
		return failure
	}
	switch held, err := readBack(); {
	case err != nil && point.CodeOf(err) == "":
		return point.Outcome{}, err
	case err != nil:
		return point.Outcome{}, reworded(point.Errorf(point.CodeTimeout, "the write was refused (%v), but it may have changed the value, which could not be read back: %v", refusal, err))
	case held == before:
		return point.Outcome{}, refusal
	case before.IsNull():
		return point.Outcome{Value: held, ReadBack: true}, reworded(point.Errorf(point.CodeMismatch, "the write was refused (%v), but may have changed the value, which was not known before", refusal))
	default:
		return point.Outcome{Value: held, ReadBack: true}, reworded(point.Errorf(point.CodeMismatch, "the write was refused, but has changed the value: %v", refusal))
	}
}
