//go:build !linux

package uplink

import "time"

func sleepBriefly(d time.Duration) {
	if d > 0 {
		<-time.After(d)
	}
}
