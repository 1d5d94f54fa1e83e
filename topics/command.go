package topics

import (
	"strings"

	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

const (
	// MaxCommandBytes is the size limit of a command's payload.
	MaxCommandBytes = 256 << 10
	maxIDBytes      = 256
)

// ParseCommand reads a message on a command topic; ok is false for any other
// topic. What is wrong with the payload becomes the command's Refusal.
func (t Tree) ParseCommand(topic string, payload []byte) (command point.Command, ok bool) {
	device, branch, path, ok := t.Split(topic)
	verb := point.Verb(branch)
	if !ok || verb != point.VerbSet && verb != point.VerbGet && verb != point.VerbCall {
		return command, false
	}
	return NewCommand(device, verb, path, payload), true
}

// NewCommand reads a command's payload: a bare value, or an envelope, which is a
// JSON object with only the keys "value" and "id".
func NewCommand(device string, verb point.Verb, path string, payload []byte) point.Command {
	command := point.Command{Device: device, Verb: verb, Path: path}
	if len(payload) > MaxCommandBytes {
		command.Refusal = point.Errorf(point.CodeInvalidValue, "the command is larger than the limit of %d KiB", MaxCommandBytes>>10)
		return command
	}
	command.Input = typed.Trim(string(payload))
	members, isObject, err := typed.Object(command.Input)
	value, hasValue := members["value"]
	id, hasID := members["id"]
	// The id is echoed even when the rest is wrong, so that the sender gets its answer.
	validID := !hasID || id == "null" || len(id) <= maxIDBytes && strings.ContainsAny(id[:min(len(id), 1)], `"-0123456789`)
	isEnvelope := isObject && (len(members) == 1 && (hasValue || hasID) || len(members) == 2 && hasValue && hasID)
	if validID && (isEnvelope || err != nil) {
		command.ID = point.JSON([]byte(id))
	}
	switch {
	case err != nil && verb != point.VerbGet:
		command.Refusal = point.Errorf(point.CodeInvalidValue, "%v", err)
	case isEnvelope && !validID:
		command.Refusal = point.Errorf(point.CodeInvalidValue, "an id is a string or a number of at most %d bytes", maxIDBytes)
	case isEnvelope:
		command.Input = value
	}
	return command
}
