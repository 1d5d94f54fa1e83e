package bridge

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"edgebridge/internal/link"
	"edgebridge/point"
)

// announced is what mDNS has said of a device.
type announced struct {
	mu sync.Mutex
	// link is the address as a tcp:// link, and serialNumber that of the device there.
	link, serialNumber string
	services           []point.Service
}

func (a *announced) address() (link, serialNumber string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.link, a.serialNumber
}

func (a *announced) setAddress(link, serialNumber string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.link, a.serialNumber = link, serialNumber
}

// dialLink opens a connection. If mDNS does not find the device, it tries the address
// of the last good session, where it accepts only the same serial number.
func (s *session) dialLink(ctx context.Context, port int) (io.ReadWriteCloser, error) {
	settings := s.device.Settings()
	// Further ports belong to the host whose identity this session checks.
	if current, _ := s.found.address(); current != "" && port != 0 {
		settings.Link = current
	}
	conn, err := s.bridge.options.Dial(ctx, settings, port)
	if found, ok := conn.(link.Found); ok && err == nil && port == 0 {
		s.found.setAddress(found.FoundAt(), "")
	}
	last, serialNumber := s.lastGood.address()
	if !errors.Is(err, link.ErrLookup) || serialNumber == "" || ctx.Err() != nil {
		return conn, err
	}
	if current, _ := s.found.address(); current == "" {
		s.check.expect(serialNumber, "mDNS does not find the device, and the one last seen at "+last+" had")
	}
	settings.Link = last
	conn, lastErr := s.bridge.options.Dial(ctx, settings, port)
	if lastErr != nil {
		return nil, fmt.Errorf("%w; at its last known address, %w", err, lastErr)
	}
	s.log.Warn("mDNS does not find the device, so its last known address is used", "address", last)
	s.found.setAddress(last, "")
	return conn, nil
}

// rememberDevice is for a session that has opened.
func (s *session) rememberDevice() {
	s.mu.Lock()
	serialNumber := s.info[point.InfoSerialNumber]
	s.mu.Unlock()
	address, _ := s.found.address()
	if address != "" {
		s.lastGood.setAddress(address, serialNumber)
	}
	s.saveIdentity(serialNumber, address)
}

// Browse falls back on the last answer too, if the session is with the device that gave it.
func (s *session) Browse(ctx context.Context, types []string) ([]point.Service, error) {
	services, err := link.Browse(ctx, s.Settings(), types)
	current, _ := s.found.address()
	last := &s.lastGood
	last.mu.Lock()
	defer last.mu.Unlock()
	if err == nil {
		last.services = services
	} else if errors.Is(err, link.ErrLookup) && current == last.link && last.services != nil {
		return last.services, nil
	}
	return services, err
}
