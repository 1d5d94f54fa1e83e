package homeassistant

import (
	"strings"
	"time"

	"edgebridge/point"
	"edgebridge/topics"
)

// linkEntities are those that every device has. They say why the others do not work,
// so they depend on the gateway alone.
func (g Gateway) linkEntities(device string) []component {
	id, whileGatewayIsUp := g.identifier(device), []availability{{g.Tree.GatewayStatus()}}
	connection := connectivity(id, g.Tree.Status(device))
	connection.Availability = whileGatewayIsUp
	return []component{connection, {
		key: "sensor-last_command", Platform: "sensor", UniqueID: id + "_last_command", Name: "Last command", Category: "diagnostic",
		StateTopic: g.LastCommandTopic(device), AttributesTopic: g.LastCommandTopic(device), ValueTemplate: printCommand,
		ForceUpdate: true, Availability: whileGatewayIsUp,
	}}
}

func connectivity(id, statusTopic string) component {
	return component{
		key: "binary_sensor-status", Platform: "binary_sensor", UniqueID: id + "_status", Name: "Connection", Category: "diagnostic",
		DeviceClass: "connectivity", StateTopic: statusTopic, PayloadOn: topics.Online, PayloadOff: topics.Offline,
	}
}

// LastCommandTopic is where the "Last command" entity of a device reads. No event
// point can have that path.
func (g Gateway) LastCommandTopic(device string) string {
	return g.Tree.Event(device, point.DeviceActions+"/command")
}

// LastCommand returns the payload of that topic. Home Assistant records it for good,
// so it never holds the command's value, and holds the message, which may quote
// that, only if the point is not hidden.
func LastCommand(at time.Time, command point.Command, result point.Result, hidden bool) []byte {
	const pathBytes, messageBytes = 200, 500
	text := func(whole string, most int) point.Value {
		return point.String(strings.ToValidUTF8(whole[:min(len(whole), most)], ""))
	}
	event := point.Event{Time: at}
	add := func(name string, value point.Value) {
		event.Fields = append(event.Fields, point.Field{Name: name, Value: value})
	}
	add("verb", point.String(string(command.Verb)))
	add("path", text(command.Path, pathBytes))
	add("ok", point.Bool(result.Err == nil))
	if result.Acknowledged != nil {
		add("acknowledged", point.Bool(*result.Acknowledged))
	}
	if result.Err != nil {
		if add("error", point.String(string(result.Err.Code))); !hidden {
			add("message", text(result.Err.Message, messageBytes))
		}
	}
	return topics.AppendEvent(nil, event)
}
