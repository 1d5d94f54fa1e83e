package bridge

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// errWrongDevice ends a session whose device is not the one that is expected.
var errWrongDevice = errors.New("the device is refused")

// identityKeys are the keys of the info that only another device would change. The
// serial number comes first.
var identityKeys = [...]string{point.InfoSerialNumber, "model", "manufacturer"}

// identity is what is known of the hardware behind a device's link. The device's lock guards it.
type identity struct {
	// last holds the latest value reported for each of identityKeys.
	last [len(identityKeys)]string
	// change is the latest change of identity, if there has been one.
	change struct{ key, from, to string }
}

// identityCheck keeps a session's reports from the views, and its adapter from
// changing anything, until the device has reported the expected serial number.
type identityCheck struct {
	// unconfirmed is set from when a serial number is expected until it is reported.
	unconfirmed, refused atomic.Bool

	mu       sync.Mutex
	expected string
	// source says where the expected number comes from.
	source string
	held   heldReports

	// askedAt is when the device last confirmed its serial number for a command.
	// It belongs to the session's goroutine.
	askedAt time.Time
}

func (c *identityCheck) expect(serialNumber, source string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if serialNumber = strings.TrimSpace(serialNumber); c.expected == "" && serialNumber != "" {
		c.expected, c.source = serialNumber, source
		c.unconfirmed.Store(true)
	}
}

// Settings gives read-only access to a device that may be the wrong one, so that
// its adapter sets no clock and starts no report.
func (s *session) Settings() point.Settings {
	settings := s.device.Settings()
	if s.check.unconfirmed.Load() {
		settings.Access = point.AccessReadOnly
	}
	return settings
}

func (s *session) SetInfo(info map[string]string) {
	c, reported := &s.check, strings.TrimSpace(info[point.InfoSerialNumber])
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.refused.Load():
	case c.expected == "" || strings.EqualFold(reported, c.expected):
		s.noteIdentity(info)
		s.device.SetInfo(info)
		c.held.release()
		c.unconfirmed.Store(false)
	case reported == "" && c.unconfirmed.Load(): // it may yet come, until Open returns
	default:
		s.refuse(reported)
	}
}

// requireIdentity refuses a device that has opened without reporting the expected serial number.
func (s *session) requireIdentity() error {
	s.check.mu.Lock()
	defer s.check.mu.Unlock()
	if !s.check.unconfirmed.Load() {
		return nil
	}
	s.refuse("")
	return context.Cause(s.ctx)
}

// identifyBefore keeps a set or call from a device that has taken over an open link
// since the last poll.
func (s *session) identifyBefore(j *job) error {
	const fasterThanASwap = time.Second
	identifier, canTell := s.adapter.(point.Identifier)
	if !canTell || j.Verb == point.VerbGet || s.config.Load().SerialNumber == "" || time.Since(s.check.askedAt) < fasterThanASwap {
		return nil
	}
	err := identifier.Identify(s.ctx)
	if s.ctx.Err() != nil {
		return context.Cause(s.ctx)
	} else if err == nil {
		s.check.askedAt = time.Now()
	}
	return err
}

// refuse ends the session, and stops all further writes. The check's lock is held.
func (s *session) refuse(reported string) {
	c, found := &s.check, "it reports no serial number"
	if reported != "" {
		found = "another device answers, with the serial number " + s.quoteIdentity(reported)
	}
	c.unconfirmed.Store(true)
	c.refused.Store(true)
	s.end(fmt.Errorf("%w: %s, but %s %s", errWrongDevice, found, c.source, s.quoteIdentity(c.expected)))
}

// quoteIdentity shows no part of an identity while a rule may hide it. The points
// that would tell whether one does may not be known yet.
func (d *device) quoteIdentity(text string) string {
	if hidesValues(d.config.Load()) {
		return point.Masked
	}
	return typed.Shorten(text)
}

// noteIdentity reports a device that is not the one that answered before.
func (d *device) noteIdentity(info map[string]string) {
	d.mu.Lock()
	known, changed := &d.identity, false
	for i, key := range identityKeys {
		before, now := known.last[i], strings.TrimSpace(info[key])
		if now == "" {
			continue
		}
		if known.last[i] = now; !changed && before != "" && !strings.EqualFold(before, now) {
			known.change.key, known.change.from, known.change.to, changed = key, before, now, true
		}
	}
	warnings := d.identityWarnings()
	d.mu.Unlock()
	if changed {
		d.warn(warnings[0])
	}
}

// identityWarnings words the latest change of identity, if any. The device's lock is held.
func (d *device) identityWarnings() []string {
	change := d.identity.change
	if change.key == "" {
		return nil
	}
	warning := fmt.Sprintf("the device's identity has changed: its %s was %s and is now %s", change.key, d.quoteIdentity(change.from), d.quoteIdentity(change.to))
	if d.config.Load().SerialNumber == "" {
		warning += "; to have another device refused, configure serial_number"
	}
	return []string{d.mask(warning)}
}
