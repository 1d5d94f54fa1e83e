// Package mdns finds devices through multicast DNS, over IPv4.
//
// It asks from a port of its own, which makes responders answer by unicast
// (RFC 6762, section 6.7). So it needs no share of port 5353 and runs beside Avahi.
package mdns

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/ipv4"

	"edgebridge/internal/base/suggest"
	"edgebridge/point"
)

const (
	askEvery = 400 * time.Millisecond
	// findPatience is how long a named device may take to answer.
	findPatience = 3 * time.Second
	// gatherFor lets each question be asked three times, as UDP may lose one.
	gatherFor = 3 * askEvery
	// questionsPerQuery keeps the answers of a small responder within one packet.
	questionsPerQuery = 4
	mostQuestions     = 256
	largestMessage    = 9000
)

// Browser asks one multicast group, or one responder.
type Browser struct {
	target netip.AddrPort
	// Interface, if set, names the only network interface on which to ask.
	Interface string
}

// LocalNetwork returns a browser of every network that the gateway is on.
func LocalNetwork() Browser {
	return Browser{target: netip.AddrPortFrom(netip.AddrFrom4([4]byte{224, 0, 0, 251}), 5353)}
}

// Listing is the result of a scan.
type Listing struct {
	Devices []Device
	// Skipped counts answers that were malformed or too many.
	Skipped int
}

// Scan listens for the given time. Each family is a link's service type followed
// by the other types that such a device may have.
func (b Browser) Scan(ctx context.Context, families [][]string, duration time.Duration) (Listing, error) {
	heard := newDirectory(slices.Concat(families...))
	err := b.search(ctx, heard, duration, func() bool { return false })
	listing := Listing{Skipped: heard.skipped}
	for _, family := range families {
		for _, device := range heard.devices(family[0]) {
			device.Services = slices.DeleteFunc(device.Services, func(s point.Service) bool { return !slices.Contains(family, s.Type) })
			listing.Devices = append(listing.Devices, device)
		}
	}
	return listing, err
}

// Find looks up one device, and its services of the other types if any are given.
func (b Browser) Find(ctx context.Context, id, linkType string, otherTypes []string) (Device, error) {
	heard := newDirectory(append([]string{linkType}, otherTypes...))
	wanted := heard.instance(newName(id)+serviceName(linkType), false)
	start := time.Now()
	err := b.search(ctx, heard, findPatience, func() bool {
		return heard.hosts[wanted.host].IsValid() && (len(otherTypes) == 0 || time.Since(start) >= gatherFor)
	})
	if err != nil {
		return Device{}, err
	}
	var others []string
	for _, device := range heard.devices(linkType) {
		if strings.EqualFold(device.ID, id) {
			return device, nil
		}
		others = append(others, device.ID)
	}
	return Device{}, fmt.Errorf("no device answers to %q through mDNS, which reaches only the gateway's own subnets; \"edgebridge scan\" lists those that do%s", id, suggest.Hint(id, others))
}

func (b Browser) search(ctx context.Context, heard *directory, limit time.Duration, done func() bool) error {
	conn, err := net.ListenUDP("udp4", nil)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	buffer := make([]byte, largestMessage)
	for end := time.Now().Add(limit); err == nil && time.Now().Before(end) && !done(); {
		if err = b.ask(conn, heard.queries()); err == nil {
			err = conn.SetReadDeadline(time.Now().Add(min(askEvery, time.Until(end))))
		}
		for err == nil && !done() {
			var size int
			var from netip.AddrPort
			if size, from, err = conn.ReadFromUDPAddrPort(buffer); err == nil && from.Port() == b.target.Port() {
				heard.hear(buffer[:size], from.Addr().Unmap())
			}
		}
		if errors.Is(err, os.ErrDeadlineExceeded) {
			err = nil
		}
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func (b Browser) ask(conn *net.UDPConn, queries [][]question) error {
	send := func() error {
		for _, questions := range queries {
			if _, err := conn.WriteToUDPAddrPort(encodeQuery(1+rand.N[uint16](0xffff), questions), b.target); err != nil {
				return err
			}
		}
		return nil
	}
	if !b.target.Addr().IsMulticast() {
		return send()
	}
	interfaces, err := b.interfaces()
	packets, sent := ipv4.NewPacketConn(conn), false
	for _, each := range interfaces {
		// Responders may ignore a query whose TTL is not 255.
		if err = errors.Join(packets.SetMulticastInterface(&each), packets.SetMulticastTTL(255)); err == nil {
			err = send()
		}
		sent = sent || err == nil
	}
	if !sent {
		return fmt.Errorf("mDNS cannot be sent: %w", err)
	}
	return nil
}

func (b Browser) interfaces() ([]net.Interface, error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	usable := slices.DeleteFunc(all, func(each net.Interface) bool {
		// Point-to-point links are modems and tunnels, which hold no devices and may cost money.
		const needed, checked = net.FlagUp | net.FlagMulticast, net.FlagUp | net.FlagMulticast | net.FlagPointToPoint
		return each.Flags&checked != needed || b.Interface != "" && each.Name != b.Interface || !hasIPv4(each)
	})
	switch {
	case len(usable) > 0:
		return usable, nil
	case b.Interface != "":
		return nil, fmt.Errorf("no network interface called %q is up with multicast and an IPv4 address", b.Interface)
	default:
		return nil, errors.New("no network interface is up with multicast and an IPv4 address")
	}
}

func hasIPv4(each net.Interface) bool {
	addresses, _ := each.Addrs() // an interface that has just gone has none
	return slices.ContainsFunc(addresses, func(address net.Addr) bool {
		network, ok := address.(*net.IPNet)
		return ok && network.IP.To4() != nil
	})
}
