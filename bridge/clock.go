package bridge

import "time"

// CorrectTimes passes the time of each latest reading through correct, for when the clock has been set.
func (b *Bridge) CorrectTimes(correct func(time.Time) time.Time) {
	for _, d := range b.devices.Load().inOrder {
		d.eachEntry("", func(e *entry) {
			if !e.latest.Time.IsZero() {
				e.latest.Time = correct(e.latest.Time)
			}
		})
	}
}
