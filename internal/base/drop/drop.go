// Package drop counts everything that edgebridge lets go of.
package drop

import "sync/atomic"

// Reason says why something was dropped.
type Reason int

// The reasons. docs/metrics.md explains each.
const (
	SpoolFull Reason = iota
	SpoolOff
	SpoolDamaged
	MemoryFull
	TooLarge
	Refused
	UnknownPoint
	PointLimit
	WrongType
	ResponseTopic
	BadCommand
	LogLine
	Hidden
	WrongDevice
	reasons
)

var names = [reasons]string{
	"spool_full", "spool_off", "spool_damaged", "memory_full", "too_large", "refused",
	"unknown_point", "point_limit", "wrong_type", "response_topic", "bad_command", "log_line", "hidden",
	"wrong_device",
}

// Counter holds a count for each reason. It is safe for concurrent use.
type Counter struct {
	counts [reasons]atomic.Uint64
}

// Add counts n dropped things.
func (c *Counter) Add(reason Reason, n int) { c.counts[reason].Add(uint64(n)) }

// Count returns how many things were dropped for a reason.
func (c *Counter) Count(reason Reason) uint64 { return c.counts[reason].Load() }

// All returns every count by the reason's name, zeros included.
func (c *Counter) All() map[string]uint64 {
	all := make(map[string]uint64, reasons)
	for reason, name := range names {
		all[name] = c.counts[reason].Load()
	}
	return all
}
