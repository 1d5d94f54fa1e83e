package config

import (
	"cmp"
	"slices"

	"edgebridge/point"
)

// Checked is for a device that was built in Go and not by [Load]. It returns the
// device with defaults in place of zero values, and its mistakes. An access level
// that is not known becomes read-only.
func (d *Device) Checked() (Device, Mistakes) {
	checked, standard := *d, defaultDevice()
	checked.Poll, checked.Timeout = cmp.Or(d.Poll, standard.Poll), cmp.Or(d.Timeout, standard.Timeout)
	checked.Access, checked.Publish = cmp.Or(d.Access, standard.Access), cmp.Or(d.Publish, standard.Publish)
	if !slices.Contains([]point.Access{point.AccessReadWrite, point.AccessAdmin}, checked.Access) {
		checked.Access = point.AccessReadOnly
	}
	const key = "device"
	var l loader
	if checked.Poll < 0 {
		l.mistake(key+".poll", "must not be negative")
	}
	if checked.Timeout < 0 {
		l.mistake(key+".timeout", "must not be negative")
	}
	if d.Options == nil {
		l.mistake(key+".options", "is nil; take it from the protocol's NewOptions")
	}
	l.validateRules(key, &checked)
	l.validateOptions(key, &checked)
	return checked, l.mistakes
}

// Warnings returns what is allowed but hardly meant, as far as that shows without the device.
func (d *Device) Warnings() []string {
	if d.Include != nil && len(d.Include) == 0 {
		return []string{`include is empty, so it leaves nothing out; to leave out everything write exclude: ["**"]`}
	}
	return nil
}
