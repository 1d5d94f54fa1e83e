package mirror

import (
	"slices"
	"strings"
	"time"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/delivery/mqtt"
	"edgebridge/point"
	"edgebridge/topics"
)

// longestWait is how old a command that the line has held up may be when it is sent to its device.
const longestWait = 10 * time.Second

func (m *Mirror) handleCommand(message mqtt.Message) {
	command, ok := m.Tree.ParseCommand(message.Topic, message.Payload)
	// An empty retained message is somebody deleting a retained command.
	if !ok || message.Retained && len(message.Payload) == 0 {
		return
	}
	m.Submit(command, message, nil)
}

// Submit runs a command that came in a message, and publishes its result. also,
// if set, gets the result too.
func (m *Mirror) Submit(command point.Command, message mqtt.Message, also func(point.Result)) {
	command.Deadline = message.Expires
	if limit := time.Now().Add(longestWait - message.Age); message.Age > 0 && command.Verb != point.VerbGet && (command.Deadline.IsZero() || limit.Before(command.Deadline)) {
		command.Deadline = limit
	}
	if stale := staleRefusal(message, command.Verb); stale != nil {
		command.Refusal = stale
	}
	responseTopic, correlation := message.ResponseTopic, message.Correlation
	resultTopic := m.Tree.Result(command.Device, command.Path)
	if responseTopic == resultTopic {
		responseTopic = ""
	} else if responseTopic != "" && !m.mayRespondOn(responseTopic) {
		m.Drops.Add(drop.ResponseTopic, 1)
		m.Logger.Warn("a command's response topic is not used, because it is invalid or one of a gateway's own", "topic", responseTopic)
		responseTopic = ""
	}
	m.Bridge.Submit(command, func(result point.Result) {
		payload := topics.AppendResult(nil, result)
		m.Uplink.Reply(resultTopic, payload, correlation)
		if responseTopic != "" {
			m.Uplink.Reply(responseTopic, payload, correlation)
		}
		if also != nil {
			also(result)
		}
	})
}

// Finished implements [bridge.CommandView], since the page's commands do not pass through Submit.
func (m *Mirror) Finished(command point.Command, _ point.Result) {
	if command.Path != "" || command.Verb == point.VerbGet {
		m.Uplink.Hurry(command.Device, command.Path)
	}
}

// staleRefusal returns why a command in this message is too old to run, or nil.
func staleRefusal(message mqtt.Message, verb point.Verb) *point.Error {
	switch {
	case message.Retained:
		return point.Errorf(point.CodeForbidden, "a retained command is never run; publish it without the retain flag")
	case message.Late && verb != point.VerbGet:
		return point.Errorf(point.CodeBusy, "the command was held up by a stalled or crowded broker connection and may be stale, so it was not sent")
	case !message.Expires.IsZero() && time.Now().After(message.Expires):
		return point.Errorf(point.CodeBusy, "the command was held up on the broker connection and may be past its expiry, so it was not sent")
	default:
		return nil
	}
}

func (m *Mirror) mayRespondOn(topic string) bool {
	return m.Tree.UsableResponseTopic(topic) &&
		!slices.ContainsFunc(m.Reserved, func(prefix string) bool { return strings.HasPrefix(topic, prefix+"/") })
}
