//go:build !linux

package uplink

import "time"

func nap(d time.Duration) {
	if d > 0 {
		<-time.After(d)
	}
}
