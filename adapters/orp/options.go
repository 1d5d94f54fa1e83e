package orp

import (
	"time"

	"edgebridge/adapters/internal/optioncheck"
	"edgebridge/point"
)

const (
	framingHDLC = "hdlc"
	framingAT   = "at"
)

type options struct {
	Framing string `yaml:"framing" oneof:"hdlc,at"`
	// RequireAck makes a call that the asset does not acknowledge a timeout.
	RequireAck bool `yaml:"require_ack,omitempty"`
	// SensorPeriod enables, and is the period of, sensors that nobody has set up.
	SensorPeriod time.Duration `yaml:"sensor_period,omitempty"`
	// OfflineAfter is the longest silence of an asset that pushes regularly.
	OfflineAfter time.Duration `yaml:"offline_after,omitempty"`
	// AssumeOnline is for an asset that only listens.
	AssumeOnline bool `yaml:"assume_online,omitempty"`
	// SendSYN is turned off for an asset that stops receiving at a SYN.
	SendSYN  bool   `yaml:"send_syn"`
	FilesDir string `yaml:"files_dir,omitempty" path:"true"`
}

func (o *options) Validate(settings point.Settings) []point.Problem {
	check := optioncheck.Options()
	check.Refuse(o.SensorPeriod != 0 && (o.SensorPeriod < shortestPeriod || o.SensorPeriod.Seconds() > maxPeriodSeconds),
		"sensor_period", "must be from %s to 68 years, or 0 to leave new sensors off", shortestPeriod)
	check.Refuse(o.OfflineAfter < 0, "offline_after", "must not be negative")
	check.Refuse(o.OfflineAfter > 0 && o.AssumeOnline, "offline_after", "contradicts assume_online; give one of them")
	check.Refuse(o.FilesDir != "" && o.Framing == framingAT, "files_dir", "needs framing: hdlc, because AT mode cannot carry files")
	check.Refuse(o.FilesDir != "" && settings.Access == point.AccessReadOnly, "files_dir", "contradicts access: read-only, because a file changes the asset")
	return check.Problems()
}
