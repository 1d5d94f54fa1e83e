package sparkplug

import (
	"strings"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/delivery/mqtt"
	"edgebridge/point"
	spb "edgebridge/topics/sparkplug"
)

func (s *session) handle(message mqtt.Message) {
	if host := s.Config.PrimaryHost; host != "" && message.Topic == spb.StateTopic(host) {
		s.handleState(message.Payload)
		return
	}
	if message.Retained && s.conn.Limits.Version == mqtt.V311 {
		return // left on the broker; this version cannot subscribe without them
	}
	metrics, err := spb.Decode(message.Payload)
	if err != nil || message.Truncated {
		s.ignore(message.Topic, "it is too large, or not a Sparkplug B payload")
		return
	}
	device, toDevice := strings.CutPrefix(message.Topic, s.names.Topic("DCMD", "")+"/")
	for _, written := range metrics {
		switch {
		case toDevice:
			s.write(device, written, message)
		case written.Name != spb.Rebirth:
			s.ignore(message.Topic, "the node has no such metric")
		case written.Value(spb.Boolean).Bool():
			s.rebirth.Store(true)
			s.wake.Send()
		}
	}
}

// ignore counts a command that names nothing on which a result could be published.
func (s *session) ignore(topic, why string) {
	s.Drops.Add(drop.BadCommand, 1)
	s.Logger.Warn("a Sparkplug message is ignored", "topic", topic, "reason", why)
}

func (s *session) write(device string, written spb.Written, message mqtt.Message) {
	target, dataType := s.resolve(device, written)
	if target == nil {
		s.ignore(message.Topic, "the device has no such metric")
		return
	}
	value := written.Value(dataType)
	command := point.Command{Device: device, Verb: point.VerbSet, Path: target.Path, Input: string(value.AppendJSON(nil))}
	isText := value.Type() == point.TypeString
	switch {
	case target.Kind == point.KindAction && value == point.Bool(false):
		return // a host releasing its button
	case target.Kind == point.KindAction && (value == point.Bool(true) || isText):
		if command.Verb, command.Input = point.VerbCall, ""; isText {
			command.Input = value.String()
		}
	case target.Kind == point.KindAction:
		command.Verb, command.Refusal = point.VerbCall, point.Errorf(point.CodeInvalidValue, "an action is called with true, or with its arguments as text")
	case target.Type == point.TypeJSON && isText:
		command.Input = value.String()
	}
	s.Submit(command, message, func(result point.Result) {
		if result.Err != nil {
			s.repeat(device, target.Path)
		}
	})
}

// resolve finds a metric by name or alias. If both are given they must agree.
func (s *session) resolve(name string, written spb.Written) (*point.Point, spb.DataType) {
	s.mu.Lock()
	defer s.mu.Unlock()
	d := s.devices[name]
	if d == nil {
		return nil, 0
	}
	m := d.byAlias[written.Alias]
	if written.Name != "" {
		m = d.byName[written.Name]
	}
	if m == nil || written.Alias != 0 && written.Alias != m.alias {
		return nil, 0
	}
	return m.point, m.dataType
}
