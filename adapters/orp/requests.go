package orp

import (
	"strings"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/point"
)

// maxExampleBytes keeps examples from swelling the meta topic.
const maxExampleBytes = 200

var refuseUnknown = &refusal{statusUnsupported, "there is no such type of request"}

// answer sends the one response to a request.
func (s *session) answer(p *packet, malformed *refusal) {
	kind, refused := responseTo(p.kind), malformed
	var got *resource
	switch {
	case strings.IndexByte("IODHKPGSRELT", p.kind) < 0:
		kind, refused = unknownReply, refuseUnknown
	case refused != nil:
	case p.kind == fileControl:
		refused = s.controlTransfer(p)
	case p.kind == fileData:
		refused = refuse(statusUnsupported, "files travel only to the asset")
	default:
		got, refused = s.serve(p)
	}
	switch {
	case refused != nil:
		s.send(s.response(p, kind, byte(refused.status)))
		s.logRefusal(p, refused)
	case p.kind == getRequest:
		s.sendingSecret = point.SecretName(got.path)
		s.send(s.response(p, kind, byte(statusOK)).time(got.at).value(got.value))
	default:
		s.send(s.response(p, kind, byte(statusOK)))
	}
}

func (s *session) logRefusal(p *packet, refused *refusal) {
	log := s.host.Logger().Warn
	if refused == refuseNoValue { // assets poll outputs that nobody has set
		log = s.host.Logger().Debug
	}
	log("refused a request from the asset", "request", wire.ShowText(string(p.kind)), "path", wire.ShowText(string(p.path)),
		"status", refused.status.String(), "reason", refused.reason)
}

var refuseNoValue = &refusal{statusUnavailable, "it has no value yet"}

// serve carries out a request that names a path, and returns the resource of a get.
func (s *session) serve(p *packet) (*resource, *refusal) {
	at, refused := resolve(p.path)
	if refused != nil {
		return nil, refused
	}
	switch p.kind {
	case createInput, createOutput, createSensor, deleteRequest, removeSensor:
		return nil, s.reshape(p, at)
	}
	r, refused := s.find(at)
	if refused != nil {
		return nil, refused
	}
	switch p.kind {
	case pushRequest:
		refused = s.push(r, p)
	case addHandler:
		s.addHandler(r, string(p.path))
	case removeHandler:
		refused = s.removeHandler(r)
	case setExample:
		refused = s.setExample(r, p.data)
	default:
		if s.refresh(r); !r.value.exists() {
			refused = refuseNoValue
		}
	}
	return r, refused
}

var refuseForeign = &refusal{statusNotPermitted, "it is outside the asset's own folder"}

func (s *session) reshape(p *packet, at place) *refusal {
	// Units are stored as JSON, and must still match when they are read back.
	units := strings.ToValidUTF8(string(p.units), "?")
	path, wanted := string(at.path), shape{output: p.kind == createOutput, kind: dataType(p.detail), units: units}
	switch {
	case at.foreign:
		return refuseForeign
	case p.kind == deleteRequest:
		return s.delete(path)
	case p.kind == removeSensor:
		return s.removeSensor(path)
	case p.kind == createSensor:
		return s.createSensor(path, string(p.path), wanted)
	default:
		return s.create(path, wanted)
	}
}

func (s *session) push(r *resource, p *packet) *refusal {
	kind := dataType(p.detail)
	switch {
	case r.point == "" && !r.output:
		return refuse(statusNotPermitted, "it is read-only")
	case r == s.gateway[pathControl]:
		return s.controlFiles(p.data)
	case kind == typeUnspecified:
		kind = r.kind
	}
	value, refused := parseDatum(kind, p.data)
	if refused != nil {
		return refused
	}
	value = value.as(r.kind)
	if refused := s.checkMemory(r, value); refused != nil {
		return refused
	}
	at := p.time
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

// addHandler gives a new handler the current value. A handler that is added
// again belongs to an asset that has restarted or synced, and replaying an old
// command to it could move hardware.
func (s *session) addHandler(r *resource, spelling string) {
	isNew := r.handler == ""
	if r.handler != spelling {
		r.handler = spelling
		s.unsaved.Send()
	}
	switch s.refresh(r); {
	case r.point == "" && r.path != pathDownload:
		s.afterResponse(func() { s.tell(r) })
	case isNew && r.value.exists() && r.kind != typeTrigger:
		s.afterResponse(func() { s.callHandler(r) })
	}
}

func (s *session) removeHandler(r *resource) *refusal {
	if r.handler == "" {
		return refuse(statusNotFound, "it has no handler")
	}
	r.handler, r.told = "", ""
	s.unsaved.Send()
	return nil
}

func (s *session) setExample(r *resource, data []byte) *refusal {
	if r.point == "" {
		return refuseForeign
	} else if len(data) == 0 || r.kind != typeJSON || r.output {
		return nil // the vendor's hub ignores these too
	}
	value, refused := parseDatum(typeJSON, data)
	if refused != nil {
		return refused
	}
	example := value.pointValue().String()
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
