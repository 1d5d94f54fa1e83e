package link

import (
	"net/netip"

	"edgebridge/internal/link/mdns"
)

// Announced returns the link for a device that a scan has found, and its address as host:port.
func Announced(device mdns.Device) (link, address string) {
	link, address = "mdns://"+device.ID, netip.AddrPortFrom(device.Address, uint16(device.Port)).String()
	if parsed, err := Parse(link, 0); err != nil || parsed.Instance != device.ID {
		link = "tcp://" + address // no link can spell this id
	}
	return link, address
}
