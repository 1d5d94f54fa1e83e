package uplink

import (
	"syscall"
	"time"
)

// sleepBriefly sleeps for d. Go's timers would round a short sleep up to a millisecond, but cost
// less than a blocking system call, which wakes the runtime's monitor.
func sleepBriefly(d time.Duration) {
	if d >= time.Millisecond {
		<-time.After(d)
	} else if d > 0 {
		span := syscall.NsecToTimespec(int64(d))
		_ = syscall.Nanosleep(&span, nil) // a signal only cuts it short
	}
}
