package orp

import (
	"time"

	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/point"
)

// This file asks the owner's rules wherever a value takes effect other than by a set.

var refuseForbidden = codec.Refuse(codec.StatusUnavailable, "the value that was set is now forbidden by the device's configuration")

// forbidsHeld reports whether a resource holds a user's value that a set could no longer give it.
func (h *hub) forbidsHeld(r *resource) bool {
	return r.commanded && h.rules.CheckWrite(r.describe(), pointValue(r.value)) != nil
}

// holdUsualSettings gives the settings that nobody has written what options.sensor_period
// says, as far as the rules allow, and reports whether that changed any.
func (h *hub) holdUsualSettings(s *sensor) (changed bool) {
	if h.options.SensorPeriod <= 0 {
		return false
	}
	s.overruled = ""
	settle := func(r *resource, usual, otherwise codec.Value) {
		// Polling is reading, so neither access nor being left out stops it.
		if err := point.CheckOption(h.rules, r.describe(), pointValue(usual)); err != nil {
			usual, s.overruled = otherwise, err.Error()
		}
		if r.value.Number != usual.Number {
			h.hold(r, usual, time.Now())
			changed = true
		}
	}
	if s.chosen.Enable == nil {
		settle(s.enable, codec.Boolean(true), codec.Boolean(false))
	}
	if s.chosen.Period == nil {
		settle(s.period, codec.Numeric(usablePeriod(h.options.SensorPeriod.Seconds())), codec.Numeric(0))
	}
	return changed
}

// followSensorRules applies rules that a reload has changed, and warns where they overrule the option.
func (s *session) followSensorRules() {
	for _, sensor := range s.sensors {
		if s.holdUsualSettings(sensor) {
			s.schedule(sensor)
			s.reportSettings(sensor)
		}
		if sensor.overruled != "" && sensor.overruled != sensor.warnedOf {
			message := "options.sensor_period is not applied, so a sensor is not polled: " + sensor.overruled
			s.host.Logger().Warn(message)
			s.host.Event(point.LogEvent("warning", message))
		}
		sensor.warnedOf = sensor.overruled
	}
}
