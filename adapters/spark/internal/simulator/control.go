package simulator

import (
	"math"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
)

// plant is the fridge, which is much quicker than a real one so that there is something to watch.
type plant struct {
	temperature float64
	heating     bool
	steppedAt   time.Time
}

const (
	cellarTemperature = 14.0
	heaterPower       = 0.05 // °C a second
	coolingSeconds    = 300.0
	heaterChannel     = 4
)

// advance runs the control loop up to now. Nothing runs between requests.
func (s *Spark) advance() {
	const step, longestCatchUp = 250 * time.Millisecond, 20 * time.Minute
	now, p := s.now(), &s.plant
	if now.Sub(p.steppedAt) > longestCatchUp {
		p.steppedAt = now.Add(-longestCatchUp)
	}
	for p.steppedAt.Before(now) {
		elapsed := min(step, now.Sub(p.steppedAt))
		p.steppedAt = p.steppedAt.Add(elapsed)
		change := (cellarTemperature - p.temperature) / coolingSeconds
		if p.heating {
			change += heaterPower
		}
		p.temperature += change * elapsed.Seconds()
		s.control(elapsed.Seconds())
	}
}

// control updates every running block, inputs before outputs.
func (s *Spark) control(seconds float64) {
	s.plant.heating = false
	for _, kind := range [...]uint32{typeSysInfo, typeTicks, typeWiFi, typePins, typeProbe, typeMock, typeSetpoint, typePID, typePWM, typeDigital} {
		for _, b := range s.blocks {
			if b.kind == kind && s.running(b) {
				b.absent = b.absent[:0]
				s.update(b, seconds)
			}
		}
	}
}

// report sets a reading, or marks it absent.
func (b *block) report(number protowire.Number, value float64, valid bool) {
	if b.fields.setFixed(number, value); !valid {
		b.absent = append(b.absent, number)
	}
}

// valueOf returns a reading of the block that a link field points to.
func (s *Spark) valueOf(link uint64, number protowire.Number) (value float64, valid bool) {
	b := s.blocks[uint32(link)]
	if b == nil || !s.running(b) {
		return 0, false
	}
	for _, absent := range b.absent {
		if absent == number {
			return 0, false
		}
	}
	return b.fields.fixed(number), true
}

// driverOf returns the enabled block of a kind whose link field points to target.
func (s *Spark) driverOf(target *block, kind uint32, link, enabled protowire.Number) *block {
	for _, b := range s.blocks {
		if b.kind == kind && s.running(b) && b.fields.number(link) == uint64(target.id) && b.fields.number(enabled) != 0 {
			return b
		}
	}
	return nil
}

func (s *Spark) update(b *block, seconds float64) {
	f := b.fields
	switch b.kind {
	case typeProbe:
		const steps = 16 // of a DS18B20, in one degree
		address, sensed := string(f.first(4)), cellarTemperature
		if address == fridgeProbe {
			sensed = s.plant.temperature
		}
		b.report(1, math.Round(sensed*steps)/steps+f.fixed(3), address == fridgeProbe || address == newProbe)
	case typeMock:
		b.report(1, f.fixed(4), f.number(3) != 0)
	case typeSetpoint:
		s.updateSetpoint(b, seconds)
	case typePID:
		s.updatePID(b, seconds)
	case typePWM:
		s.updatePWM(b)
	case typeDigital:
		s.updateDigital(b)
	default:
		s.updateSystem(b)
	}
}

func (s *Spark) updateSetpoint(b *block, seconds float64) {
	const filterSeconds = 3
	f := b.fields
	sensed, valid := s.valueOf(f.number(2), 1)
	if seconds > 0 && valid && b.filtered == 0 {
		b.filtered = sensed - 0.25 // still settling after power-on
	} else if valid {
		b.filtered += (sensed - b.filtered) * seconds / filterSeconds
	}
	b.report(5, f.fixed(8), f.number(7) != 0)
	b.report(6, b.filtered, valid && b.filtered != 0)
	b.report(11, sensed, valid)
	f.setNumber(12, 0)
	if !s.speaksHex() {
		b.report(15, f.fixed(8), f.number(7) != 0)
	}
}

func (s *Spark) updatePID(b *block, seconds float64) {
	f := b.fields
	setting, hasSetting := s.valueOf(f.number(1), 5)
	value, hasValue := s.valueOf(f.number(1), 6)
	active := hasSetting && hasValue && f.number(11) != 0
	if active {
		proportional := f.fixed(13) * (setting - value)
		if ti := float64(f.number(14)); ti > 0 && proportional+b.integral < 100 {
			b.integral = max(b.integral+proportional*seconds/ti, 0)
		}
		f.setFixed(16, proportional).setFixed(17, b.integral).setFixed(19, setting-value)
	}
	achieved, hasOutput := s.valueOf(f.number(2), 5)
	b.report(5, value, hasValue)
	b.report(6, setting, hasSetting)
	b.report(7, achieved, hasOutput)
	b.report(8, f.fixed(16)+f.fixed(17), active)
	f.setNumber(12, protowire.EncodeBool(active)).setNumber(23, 0)
}

// follow makes an output's desired field that of its driver, else its stored one.
func (s *Spark) follow(b, driver *block, desired protowire.Number, driven uint64) {
	const claimedBy, stored = 10, 11
	switch {
	case driver != nil:
		b.fields.setNumber(desired, driven)
	case !s.speaksHex():
		b.fields.setNumber(desired, b.fields.number(stored))
	}
	if b.fields.setNumber(claimedBy, 0); driver != nil && !s.speaksHex() {
		b.fields.setNumber(claimedBy, uint64(driver.id))
	}
}

func (s *Spark) updatePWM(b *block) {
	pid, wanted := s.driverOf(b, typePID, 2, 11), uint64(0)
	if pid != nil && pid.fields.number(12) != 0 {
		wanted = pid.fields.number(8)
	}
	s.follow(b, pid, 9, wanted)
	duty := min(max(b.fields.fixed(9), 0), 100)
	b.report(4, duty, b.fields.number(8) != 0)
	b.report(5, duty, b.fields.number(8) != 0)
}

func (s *Spark) updateDigital(b *block) {
	pwm, on := s.driverOf(b, typePWM, 1, 8), false
	if pwm != nil {
		period := max(pwm.fields.number(3), 1)
		phase := uint64(s.plant.steppedAt.UnixMilli()) % period
		on = float64(phase)/float64(period)*100 < pwm.fields.fixed(4)
	}
	s.follow(b, pwm, 6, protowire.EncodeBool(on))
	b.fields.setNumber(3, b.fields.number(6))
	s.plant.heating = s.plant.heating || b.fields.number(2) == heaterChannel && b.fields.number(3) == 1
}

func (s *Spark) updateSystem(b *block) {
	f, uptime, clock := b.fields, uint64(uint32(s.now().Sub(s.booted).Milliseconds())), uint64(0)
	if s.clockIsSet {
		clock = uint64(s.now().Add(s.clockOffset).Unix())
	}
	switch {
	case b.kind == typeSysInfo:
		f.setText(1, deviceID).setText(2, s.version).setNumber(3, 8).setText(7, "7be1d204").setText(8, s.date).setText(9, s.date).setNumber(10, 0)
		if !s.speaksHex() {
			f.setNumber(10, 0x110200C0).setNumber(11, uptime).setNumber(13, clock).setNumber(17, 5020).setNumber(19, 21000)
		}
	case b.kind == typeTicks:
		f.setNumber(1, uptime).setNumber(2, clock)
	case b.kind == typeWiFi:
		f.setNumber(5, math.MaxUint64-60) // -61 dBm
	case s.speaksHex():
		f.setNumber(6, 5*410).setNumber(7, 12*149)
	default:
		f.setNumber(6, 5000).setNumber(7, 12000)
	}
}
