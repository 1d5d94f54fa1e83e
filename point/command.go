package point

import (
	"errors"
	"fmt"
	"time"
)

// Verb is what a command asks for.
type Verb string

// The verbs, spelt as in topics.
const (
	VerbSet  Verb = "set"
	VerbGet  Verb = "get"
	VerbCall Verb = "call"
)

// Command is a request from a user, not yet checked.
type Command struct {
	Device string
	Verb   Verb
	// Path is empty for a get of everything.
	Path string
	// ID is the sender's label as JSON, or null. A repeated ID is not run again.
	ID Value
	// Input is the value or the arguments, as JSON or as people type them.
	Input string
	// Deadline, if set, is when the command becomes too old to start.
	Deadline time.Time
	// Refusal, if set, is why the command must not run. It becomes the result.
	Refusal *Error
}

// Outcome is what an adapter reports of a set or call that the device took.
type Outcome struct {
	// Value is what was read back after a set, or what a call returned.
	Value Value
	// ReadBack means that Value was read from the device after a set. The bridge
	// then compares it with the request.
	ReadBack bool
	// Resolution is the last digit of Value, if the device reports fewer digits than
	// it holds. The comparison allows for it as it does for [Point.Step].
	Resolution float64
	// Compared means that the adapter has found Value to be what the request should
	// lead to, although the two differ, as when the device merges a list.
	Compared bool
	// Acknowledged is set by protocols in which the device need not answer.
	Acknowledged *bool
}

// Result is the one answer to a command.
type Result struct {
	ID    Value
	Value Value
	// HasValue tells a null reading from a result without a value.
	HasValue     bool
	Acknowledged *bool
	// Err is nil if the command worked.
	Err *Error
}

// Code says why a command failed.
type Code string

// The codes, spelt as in results.
const (
	CodeUnknownPoint Code = "unknown_point"
	CodeReadOnly     Code = "read_only"
	CodeForbidden    Code = "forbidden"
	CodeInvalidValue Code = "invalid_value"
	CodeOffline      Code = "offline"
	CodeBusy         Code = "busy"
	CodeTimeout      Code = "timeout"
	CodeRejected     Code = "rejected"
	CodeMismatch     Code = "mismatch"
	CodeUnsupported  Code = "unsupported"
)

// Error is the failure of one request on a link that is still usable. Any other
// error that a [Session] returns ends the session.
type Error struct {
	Code    Code
	Message string
	// DeviceCode is the device's own status code, if it gave one.
	DeviceCode *int
}

// Errorf returns an error with the given code and a formatted message.
func Errorf(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// WithDeviceCode returns a copy of e that carries the device's status code.
func (e *Error) WithDeviceCode(code int) *Error {
	return &Error{Code: e.Code, Message: e.Message, DeviceCode: &code}
}

func (e *Error) Error() string { return e.Message }

// CodeOf returns the code of the [Error] in err's chain, or "" if there is none.
func CodeOf(err error) Code {
	if failure, ok := errors.AsType[*Error](err); ok {
		return failure.Code
	}
	return ""
}
