package orp

import (
	"strings"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/point"
)

// maxExampleBytes keeps examples from swelling the meta topic.
const maxExampleBytes = 200

var refuseUnknown = codec.Refuse(codec.StatusUnsupported, "there is no such type of request")

// answer sends the one response to a request.
func (s *session) answer(p *codec.Packet, malformed *codec.Refusal) {
	kind, refused := codec.ResponseTo(p.Kind), malformed
	var got *resource
	switch {
	case strings.IndexByte("IODHKPGSRELT", p.Kind) < 0:
		kind, refused = codec.UnknownReply, refuseUnknown
	case refused != nil:
	case p.Kind == codec.FileControl:
		refused = s.controlTransfer(p)
	case p.Kind == codec.FileData:
		refused = codec.Refuse(codec.StatusUnsupported, "files travel only to the asset")
	default:
		got, refused = s.serve(p)
	}
	switch {
	case refused != nil:
		s.send(s.response(p, kind, byte(refused.Status)))
		s.logRefusal(p, refused)
	case p.Kind == codec.GetRequest:
		s.sendingSecret = point.SecretName(got.path)
		s.send(s.response(p, kind, byte(codec.StatusOK)).Time(got.at).Value(got.value))
	default:
		s.send(s.response(p, kind, byte(codec.StatusOK)))
	}
}

func (s *session) logRefusal(p *codec.Packet, refused *codec.Refusal) {
	log := s.host.Logger().Warn
	if refused == refuseNoValue { // assets poll outputs that nobody has set
		log = s.host.Logger().Debug
	}
	log("refused a request from the asset", "request", wire.ShowText(string(p.Kind)), "path", wire.ShowText(string(p.Path)),
		"status", refused.Status.String(), "reason", refused.Reason)
}

var refuseNoValue = codec.Refuse(codec.StatusUnavailable, "it has no value yet")

// serve carries out a request that names a path, and returns the resource of a get.
func (s *session) serve(p *codec.Packet) (*resource, *codec.Refusal) {
	at, refused := codec.ResolvePath(p.Path)
	if refused != nil {
		return nil, refused
	}
	switch p.Kind {
	case codec.CreateInput, codec.CreateOutput, codec.CreateSensor, codec.DeleteRequest, codec.RemoveSensor:
		return nil, s.createOrDelete(p, at)
	}
	r, refused := s.find(at)
	if refused != nil {
		return nil, refused
	}
	switch p.Kind {
	case codec.PushRequest:
		refused = s.push(r, p)
	case codec.AddHandler:
		s.addHandler(r, string(p.Path))
	case codec.RemoveHandler:
		refused = s.removeHandler(r)
	case codec.SetExample:
		refused = s.setExample(r, p.Data)
	default:
		if s.refresh(r); !r.value.Exists() {
			refused = refuseNoValue
		} else if r.delivered = r.delivered || r.sensor != nil || !s.forbidsHeld(r); !r.delivered {
			refused = refuseForbidden
		}
	}
	return r, refused
}

var refuseForeign = codec.Refuse(codec.StatusNotPermitted, "it is outside the asset's own folder")

func (s *session) createOrDelete(p *codec.Packet, at codec.Location) *codec.Refusal {
	// Units are stored as JSON, and must still match when they are read back.
	units := strings.ToValidUTF8(string(p.Units), "?")
	path, wanted := string(at.Path), definition{output: p.Kind == codec.CreateOutput, kind: codec.DataType(p.Detail), units: units}
	switch {
	case at.Foreign:
		return refuseForeign
	case p.Kind == codec.DeleteRequest:
		return s.delete(path)
	case p.Kind == codec.RemoveSensor:
		return s.removeSensor(path)
	case p.Kind == codec.CreateSensor:
		return s.createSensor(path, string(p.Path), wanted)
	default:
		return s.create(path, wanted)
	}
}

func (s *session) push(r *resource, p *codec.Packet) *codec.Refusal {
	kind := codec.DataType(p.Detail)
	switch {
	case r.point == "" && !r.output:
		return codec.Refuse(codec.StatusNotPermitted, "it is read-only")
	case r == s.gateway[codec.PathControl]:
		return s.controlFiles(p.Data)
	case kind == codec.TypeUnspecified:
		kind = r.kind
	}
	value, refused := codec.ParseValue(kind, p.Data)
	if refused != nil {
		if r.unreadable = !r.output && r.pointKind() == point.KindState; r.unreadable {
			s.report(r)
		}
		return refused
	}
	value = convert(value, r.kind)
	if refused := s.checkMemory(r, value); refused != nil {
		return refused
	}
	at := p.Time
	if at.IsZero() {
		at = time.Now()
	}
	s.hold(r, value, at)
	s.commit(r)
	if r.handler != "" {
		s.afterResponse(func() { s.callHandler(r) })
	}
	switch sensor := r.sensor; {
	case sensor == nil:
	case r == sensor.value:
		sensor.answers = sensor.polled
		s.replies.Offer(reply{sampled: sensor})
	case r == sensor.trigger && sensor.enabled():
		s.afterResponse(func() { s.callSensor(sensor) })
	}
	return nil
}

// AddHandler gives a new handler the current value. A handler that is added
// again belongs to an asset that has restarted or synced, and replaying an old
// command to it could move hardware. So could one from before the bridge started.
func (s *session) addHandler(r *resource, spelling string) {
	isNew := r.handler == ""
	if r.handler != spelling {
		r.handler = spelling
		s.unsaved.Send()
	}
	switch s.refresh(r); {
	case r.point == "" && r.path != codec.PathDownload:
		s.afterResponse(func() { s.notify(r) })
	case isNew && r.value.Exists() && !r.restored && r.kind != codec.TypeTrigger && !s.forbidsHeld(r):
		s.afterResponse(func() { s.callHandler(r) })
	}
}

func (s *session) removeHandler(r *resource) *codec.Refusal {
	if r.handler == "" {
		return codec.Refuse(codec.StatusNotFound, "it has no handler")
	}
	r.handler, r.notified = "", ""
	s.unsaved.Send()
	return nil
}

func (s *session) setExample(r *resource, data []byte) *codec.Refusal {
	if r.point == "" {
		return refuseForeign
	} else if len(data) == 0 || r.kind != codec.TypeJSON || r.output {
		return nil // the vendor's hub ignores these too
	}
	value, refused := codec.ParseValue(codec.TypeJSON, data)
	if refused != nil {
		return refused
	}
	example := pointValue(value).String()
	if len(example) > maxExampleBytes || r.isSecret() || point.SecretName(example) {
		example = ""
	}
	if example != r.example {
		r.example = example
		s.reporter.AddPoints(r.describe())
		s.unsaved.Send()
	}
	return nil
}
