package setup

import (
	"cmp"
	"context"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"edgebridge/internal/cli/probe"
	"edgebridge/internal/cli/terminal"
	"edgebridge/internal/link"
	"edgebridge/internal/link/mdns"
	"edgebridge/point"
)

const scanTime = 2 * time.Second

// candidate is a link that may have new devices.
type candidate struct {
	probe.Request
	// given is set if the command line names it.
	given bool
	// alsoAt is the address that mDNS has given for it, as a link.
	alsoAt string
	// known are the devices that it has already.
	known []entry
}

func (s *setup) candidate(link string) candidate {
	c := candidate{Request: s.Probe, given: len(s.Links) > 0}
	c.Link = link
	return c
}

func (s *setup) findDevices(ctx context.Context) error {
	var candidates []candidate
	for _, text := range s.Links {
		candidates = append(candidates, s.candidate(lastingName(text)))
	}
	if len(s.Links) == 0 {
		candidates = append(s.serialPorts(), s.announced(ctx)...)
	}
	for _, c := range candidates {
		wanted, err := s.mayOpen(ctx, &c)
		if wanted {
			err = s.probe(ctx, c)
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

// lastingName returns a link that means the same port from any folder, and after a restart.
func lastingName(text string) string {
	address, err := link.Parse(text, 0)
	if err != nil || address.Path == "" {
		return text
	}
	address.Path, _ = filepath.Abs(address.Path)
	for _, port := range usbPorts("/") {
		// Any other name is the administrator's own choice.
		if device := identity(port.name); device == address.Path || port.hasTwin && device == identity(address.Path) && strings.Contains(address.Path, "/by-id/") {
			address.Path = port.name
		}
	}
	return address.String()
}

func (s *setup) serialPorts() (candidates []candidate) {
	for _, port := range usbPorts("/") {
		candidates = append(candidates, s.candidate(port.name))
		for _, known := range s.devicesOn(port.name) {
			if port.hasTwin && strings.Contains(known.Link, "/by-id/") {
				s.say("Warning: the link of %q fits several adapters, and may be another device's now. Change it to a name in /dev/serial/by-path.", known.Name)
			}
		}
	}
	if len(candidates) == 0 {
		s.say("There is no USB serial port.")
	}
	return candidates
}

func (s *setup) announced(ctx context.Context) (candidates []candidate) {
	var families [][]string
	protocolOf := map[string]point.Protocol{}
	for _, protocol := range s.Probe.Protocols {
		if len(protocol.Services) > 0 {
			families, protocolOf[protocol.Services[0]] = append(families, protocol.Services), protocol
		}
	}
	if len(families) == 0 {
		return nil
	}
	bar := terminal.NewProgressBar(s.Out)
	bar.Show(0, 1, "asking the network through mDNS")
	listing, err := mdns.LocalNetwork().Scan(ctx, families, scanTime)
	if bar.Clear(); err != nil {
		s.say("The network is not searched, because %v.", err)
	} else if len(listing.Devices) == 0 {
		s.say("No device answers through mDNS.")
	}
	for _, device := range listing.Devices {
		name, address := link.Announced(device)
		c := s.candidate(name)
		c.Protocols, c.alsoAt = []point.Protocol{protocolOf[device.Type]}, "tcp://"+address
		candidates = append(candidates, c)
	}
	return candidates
}

func (s *setup) protocol(name string) point.Protocol {
	return s.Protocols[slices.IndexFunc(s.Protocols, func(p point.Protocol) bool { return p.Name == name })]
}

// devicesOn returns the devices that have any of these links, old or new.
func (s *setup) devicesOn(links ...string) []entry {
	return slices.DeleteFunc(slices.Concat(s.before.Devices, s.added), func(e entry) bool {
		return !slices.ContainsFunc(links, func(text string) bool {
			address, err := link.Parse(text, s.protocol(e.Protocol).Port)
			return err == nil && identity(address.String()) == identity(e.Link)
		})
	})
}

// mayOpen decides whether a link is probed. On a line that has devices already, it
// narrows the search to their protocol and settings.
func (s *setup) mayOpen(ctx context.Context, c *candidate) (bool, error) {
	if c.known = s.devicesOn(c.Link, c.alsoAt); len(c.known) > 0 {
		first, protocol := c.known[0], s.protocol(c.known[0].Protocol)
		if key := first.stationKey(protocol); !c.given || key == "" || first.option(key) == "" {
			s.say("%s is already the link of %q.", c.Link, first.Name)
			return false, nil
		}
		c.Link, c.Protocols = first.Link, []point.Protocol{protocol}
		c.Baud, c.Parity, c.Bitrate = cmp.Or(first.Baud, protocol.Baud), cmp.Or(first.Parity, point.ParityNone), first.Bitrate
	}
	address, _ := link.Parse(c.Link, 0) // probing explains a bad link
	if address.Path == "" {
		return true, nil
	}
	if holder := holderOf(address.Path); holder != (process{}) {
		s.say("%s is skipped, because %s (process %s) is using it.", c.Link, holder.name, holder.id)
		s.missed = s.missed || c.given
		return false, nil
	}
	return s.confirm(ctx, "Open "+c.Link+"? That resets some boards.", true)
}
