package config

import (
	"cmp"
	"fmt"

	"edgebridge/internal/link"
	"edgebridge/internal/link/can"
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

// validateCAN checks that the protocol runs on a CAN link, and the key bitrate.
func (l *loader) validateCAN(key string, device *Device, address link.Address, protocol point.Protocol) {
	if address.IsCAN() && protocol.Name != "" && protocol.SearchCAN == nil {
		l.mistake(key+".link", "%s devices have no CAN link", protocol.Name)
	}
	switch given := l.places[key+".bitrate"] != nil; {
	case address.Stick && !given:
		device.Bitrate = can.DefaultBitrate
	case address.Stick:
		if err := can.CheckBitrate(device.Bitrate); err != nil {
			l.mistake(key+".bitrate", "%v", err)
		}
	case given && address.IsCAN():
		l.mistake(key+".bitrate", "belongs to the interface; leave it out, and give it to \"ip link set %s up type can bitrate\"", address.Interface)
	case given:
		l.mistake(key+".bitrate", "applies only to an slcan: link; a serial port has baud")
	}
}

// validateSharing checks a device against the earlier ones that name its link.
func (l *loader) validateSharing(key string, device *Device, earlier []*Device) {
	for _, other := range earlier {
		mine, shares := stationOf(device)
		theirs, otherShares := stationOf(other)
		switch {
		case !shares || !otherShares && device.Protocol == other.Protocol:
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
		agree("bitrate", fmt.Sprint(device.Bitrate), fmt.Sprint(other.Bitrate))
		agree("parity", string(cmp.Or(device.Parity, point.ParityNone)), string(cmp.Or(other.Parity, point.ParityNone)))
		agree("stop_bits", fmt.Sprint(max(device.StopBits, 1)), fmt.Sprint(max(other.StopBits, 1)))
		agree(mine.ModeKey, mine.Mode, theirs.Mode)
	}
}

func stationOf(device *Device) (point.Station, bool) {
	if sharer, ok := device.Options.(point.LineSharer); ok {
		station := sharer.Station(device.Settings())
		return station, station != point.Station{}
	}
	return point.Station{}, false
}
