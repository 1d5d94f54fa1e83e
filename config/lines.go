package config

import (
	"cmp"
	"fmt"

	"edgebridge/point"
)

// validateCharacter checks parity and stop_bits. A serial server has its own.
func (l *loader) validateCharacter(key string, device *Device, serial bool) {
	if l.places[key+".stop_bits"] != nil && device.StopBits != 1 && device.StopBits != 2 {
		l.mistake(key+".stop_bits", "must be 1 or 2")
	}
	// The defaults become zero values, so that spelling one out restarts nothing.
	if !serial || device.Parity == point.ParityNone {
		device.Parity = ""
	}
	if !serial || device.StopBits == 1 {
		device.StopBits = 0
	}
}

// validateSharing checks a device against the earlier ones that name its link.
func (l *loader) validateSharing(key string, device *Device, earlier []*Device) {
	for _, other := range earlier {
		mine, shares := stationOf(device)
		theirs, _ := stationOf(other)
		switch {
		case !shares:
			l.mistake(key+".link", "%s is already the link of %q; a port serves one device", device.Link, other.Name)
			return
		case device.Protocol != other.Protocol:
			l.mistake(key+".link", "%s is already the link of %q; only devices of one protocol can share a line", device.Link, other.Name)
			return
		case mine.ID == "" || theirs.ID == "":
			l.mistake(key+".link", "%s is already the link of %q; to share it, both need %s", device.Link, other.Name, mine.IDKey)
		case mine.ID == theirs.ID:
			l.mistake(key+"."+mine.IDKey, "%q already has %s on %s; each device on a line needs its own", other.Name, mine.ID, device.Link)
		}
		agree := func(name, own, others string) {
			if own != others {
				l.mistake(key+"."+name, "is %s, but %q on the same line has %s", own, other.Name, others)
			}
		}
		agree("baud", fmt.Sprint(device.Baud), fmt.Sprint(other.Baud))
		agree("parity", string(cmp.Or(device.Parity, point.ParityNone)), string(cmp.Or(other.Parity, point.ParityNone)))
		agree("stop_bits", fmt.Sprint(max(device.StopBits, 1)), fmt.Sprint(max(other.StopBits, 1)))
		agree(mine.ModeKey, mine.Mode, theirs.Mode)
	}
}

func stationOf(device *Device) (point.Station, bool) {
	if sharer, ok := device.Options.(point.LineSharer); ok {
		return sharer.Station(device.Settings()), true
	}
	return point.Station{}, false
}
