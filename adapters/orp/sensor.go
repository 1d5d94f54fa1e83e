package orp

import (
	"cmp"
	"context"
	"time"

	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

const (
	maxPeriodSeconds = 1<<31 - 1
	// shortestPeriod is how often a sensor with a still shorter period is polled.
	shortestPeriod = 10 * time.Millisecond
	sensorParts    = 4
)

// sensor is an input that the gateway asks the asset to sample.
type sensor struct {
	path string
	// spelling is the path as the asset wrote it, which is what it expects in a call.
	spelling                       string
	value, enable, period, trigger *resource
	chosen                         sensorChoices

	interval time.Duration // 0 while the timer is stopped
	due      time.Time
	// polled and answers tell whether silence after a poll is unusual.
	polled, answers bool
	// overruled is why a rule keeps options.sensor_period from it, and warnedOf the reason last logged.
	overruled, warnedOf string
}

// sensorChoices are the settings that were written. The others follow options.sensor_period.
type sensorChoices struct {
	Enable *bool    `json:"enable,omitempty"`
	Period *float64 `json:"period,omitempty"`
}

func newSensor(path, spelling string, value definition) *sensor {
	s := &sensor{path: path, spelling: spelling}
	part := func(name string, form definition) *resource {
		return &resource{definition: form, path: path + "/" + name, sensor: s}
	}
	s.value = part("value", value)
	s.enable = part("enable", definition{output: true, kind: codec.TypeBoolean})
	s.period = part("period", definition{output: true, kind: codec.TypeNumeric, units: "s"})
	s.trigger = part("trigger", definition{output: true, kind: codec.TypeTrigger})
	return s
}

func (s *sensor) parts() []*resource { return []*resource{s.value, s.enable, s.period, s.trigger} }
func (s *sensor) enabled() bool      { return s.enable.value.Number != 0 }

func (h *hub) checkSensor(s *sensor) *codec.Refusal {
	if s.value.kind == codec.TypeTrigger {
		return codec.Refuse(codec.StatusBadParameter, "a sensor cannot be a trigger")
	}
	if refused := cmp.Or(codec.CheckPath([]byte(s.path), codec.MaxSensorPathBytes), s.value.check()); refused != nil {
		return refused
	}
	for _, part := range s.parts() {
		if h.resources[part.path] != nil {
			return refuseDuplicate
		}
	}
	return h.checkRoom(sensorParts)
}

func (h *hub) createSensor(path, spelling string, value definition) *codec.Refusal {
	if existing := h.sensors[path]; existing != nil && existing.value.definition == value {
		if existing.spelling != spelling {
			existing.spelling = spelling
			h.unsaved.Send()
		}
		return nil
	}
	s := newSensor(path, spelling, value)
	if refused := h.checkSensor(s); refused != nil {
		return refused
	}
	h.insertSensor(s)
	var points []point.Point
	for _, part := range s.parts() {
		points = append(points, part.describe())
	}
	h.reporter.AddPoints(points...)
	h.reportSettings(s)
	return nil
}

func (h *hub) insertSensor(s *sensor) {
	h.sensors[s.path] = s
	for _, part := range s.parts() {
		h.insert(part)
	}
	now := time.Now()
	h.hold(s.enable, codec.Boolean(s.chosen.Enable != nil && *s.chosen.Enable), now)
	if s.chosen.Period != nil {
		h.hold(s.period, codec.Numeric(usablePeriod(*s.chosen.Period)), now)
	}
	h.holdUsualSettings(s)
	h.schedule(s)
}

// reportSettings shows a period that is unset as 0.
func (h *hub) reportSettings(s *sensor) {
	h.reporter.Update(
		point.Sample{Path: s.enable.point, Value: point.Bool(s.enabled())},
		point.Sample{Path: s.period.point, Value: point.Float(s.period.value.Number)},
	)
}

func (h *hub) removeSensor(path string) *codec.Refusal {
	s := h.sensors[path]
	if s == nil {
		return codec.Refuse(codec.StatusNotFound, "there is no such sensor")
	}
	delete(h.sensors, path)
	h.remove(s.parts()...)
	return nil
}

func usablePeriod(seconds float64) float64 {
	if seconds > 0 && seconds <= maxPeriodSeconds {
		return seconds
	}
	return 0
}

// applySetting follows a write to a part of a sensor.
func (h *hub) applySetting(r *resource) {
	s := r.sensor
	switch r {
	case s.enable:
		choose(h, &s.chosen.Enable, s.enabled())
	case s.period:
		r.value.Number = usablePeriod(r.value.Number)
		choose(h, &s.chosen.Period, r.value.Number)
	default:
		return
	}
	h.schedule(s)
}

func choose[T comparable](h *hub, choice **T, value T) {
	if *choice == nil || **choice != value {
		*choice = &value
		h.unsaved.Send()
	}
}

// schedule polls at once when the timer starts. A new period counts from the last poll.
func (h *hub) schedule(s *sensor) {
	var interval time.Duration
	if seconds := s.period.value.Number; s.enabled() && seconds > 0 {
		interval = max(time.Duration(seconds*float64(time.Second)), shortestPeriod)
	}
	if s.interval == 0 {
		s.due = time.Now()
	} else {
		s.due = s.due.Add(interval - s.interval)
	}
	s.interval = interval
	h.rescheduled.Send()
}

func (h *hub) nextSensor() (next *sensor) {
	for _, s := range h.sensors {
		if s.interval > 0 && (next == nil || s.due.Before(next.due)) {
			next = s
		}
	}
	return next
}

// pollSensors also runs before the asset is online: some speak only when asked.
func (s *session) pollSensors(ctx context.Context) error {
	for {
		var due time.Time
		var busyFor time.Duration
		err := s.step(func() {
			next, now := s.nextSensor(), time.Now()
			if next == nil {
				return
			} else if due = next.due; due.After(now) {
				return
			}
			s.callSensor(next)
			busyFor = s.lineTime(len(s.framed))
			// Polls that were missed are not made up for.
			if next.due = due.Add(next.interval); next.due.Before(now) {
				next.due = now.Add(next.interval)
			}
		})
		if err == nil && busyFor > 0 {
			// Pause after each poll, so that most of a slow line is left for samples, responses and commands.
			err = wake.Pause(ctx, 4*busyFor)
		}
		if err == nil {
			err = s.rescheduled.Await(ctx, due)
		}
		if err != nil {
			return err
		}
	}
}
