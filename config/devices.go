package config

import (
	"cmp"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/bmatcuk/doublestar/v4"

	"edgebridge/internal/link"
	"edgebridge/point"
)

const (
	shortestInterval = 10 * time.Millisecond
	longestTimeout   = 5 * time.Minute
)

func (l *loader) validateDevices(devices []Device) {
	names, ports := map[string]bool{}, map[string][]*Device{}
	for i := range devices {
		device, key := &devices[i], fmt.Sprintf("devices[%d]", i)
		l.checkName(key+".name", device.Name)
		if names[strings.ToLower(device.Name)] {
			l.mistake(key+".name", "another device is already called %q", device.Name)
		}
		names[strings.ToLower(device.Name)] = true

		protocol := l.checkProtocol(key+".protocol", device.Protocol)
		if address, ok := l.validateLink(key, device, protocol); ok {
			port := address.Identity()
			l.validateCharacter(key, device, address.IsSerial())
			l.validateCAN(key, device, address, protocol)
			l.validateSharing(key, device, ports[port])
			ports[port] = append(ports[port], device)
		}
		if device.Poll < shortestInterval {
			l.mistake(key+".poll", "must be %s or more", shortestInterval)
		}
		if device.Timeout < shortestInterval || device.Timeout > longestTimeout {
			l.mistake(key+".timeout", "must be from %s to %s", shortestInterval, longestTimeout)
		}
		if given := l.places[key+".serial_number"] != nil; given && protocol.NoSerialNumber != "" {
			l.mistake(key+".serial_number", "cannot be checked: %s", protocol.NoSerialNumber)
		} else if given && strings.TrimSpace(device.SerialNumber) == "" {
			// A variable that is empty by mistake must not turn the check off.
			l.mistake(key+".serial_number", "is empty; give the number that \"edgebridge probe\" prints, or leave the key out")
		}
		if l.places[key+".include"] != nil && device.Include == nil {
			device.Include = []string{} // a bare key gets the same warning as []
		}
		l.validateRules(key, device)
		l.readFiles(key, device)
		l.validateOptions(key, device)
	}
}

func (l *loader) validateOptions(key string, device *Device) {
	if device.Options != nil {
		for _, problem := range device.Options.Validate(device.Settings()) {
			l.mistake(l.secretKey(key+"."+problem.Key), "%s", problem.Message)
		}
	}
}

func (l *loader) checkProtocol(key, name string) point.Protocol {
	protocol, known := l.protocol(name)
	if !known {
		names := make([]string, len(l.protocols))
		for i, protocol := range l.protocols {
			names[i] = protocol.Name
		}
		if name == "" {
			l.mistake(key, "is missing; expected one of %s", strings.Join(names, ", "))
		}
		l.mistake(key, "unknown protocol %q%s", name, hintOrList(name, names))
	}
	return protocol
}

func (l *loader) validateLink(key string, device *Device, protocol point.Protocol) (link.Address, bool) {
	address, err := link.Parse(device.Link, protocol.Port)
	if err != nil {
		l.mistake(key+".link", "%v", err)
		return address, false
	}
	const slowest, fastest = 50, 4_000_000
	if l.places[key+".baud"] != nil && (device.Baud < slowest || device.Baud > fastest) {
		l.mistake(key+".baud", "must be from %d to %d", slowest, fastest)
	}
	if address.Instance != "" && address.Service == "" {
		if len(protocol.Services) > 0 {
			address.Service = protocol.Services[0]
		} else if protocol.Name != "" {
			l.mistake(key+".link", "%s devices do not announce themselves through mDNS; write tcp://host:port", protocol.Name)
		}
	}
	if address.IsSerial() {
		if protocol.Name != "" && protocol.Baud == 0 {
			l.mistake(key+".link", "%s devices have no serial link; write tcp://host:port", protocol.Name)
		}
		if address.Path = l.path(address.Path); !strings.HasPrefix(address.Path, "/") {
			address.Path = "./" + address.Path
		}
		device.Baud = cmp.Or(device.Baud, protocol.Baud)
	} else {
		device.Baud = 0 // a serial server has its own setting
	}
	device.Link = address.String()
	return address, true
}

func (l *loader) validateRules(key string, device *Device) {
	for i, pattern := range device.Include {
		l.checkPattern(fmt.Sprintf("%s.include[%d]", key, i), pattern)
	}
	for i, pattern := range device.Exclude {
		l.checkPattern(fmt.Sprintf("%s.exclude[%d]", key, i), pattern)
	}
	for i, rule := range device.Points {
		key := fmt.Sprintf("%s.points[%d]", key, i)
		l.checkPattern(key+".match", rule.Match)
		for i, number := range []*float64{rule.Scale, rule.Offset, rule.Min, rule.Max} {
			if number != nil && math.IsNaN(*number) {
				l.mistake(key+"."+[]string{"scale", "offset", "min", "max"}[i], "is not a number")
			} else if isFactor := i < 2; number != nil && isFactor && math.IsInf(*number, 0) {
				l.mistake(key+"."+[]string{"scale", "offset"}[i], "must be finite")
			}
		}
		if rule.Scale != nil && *rule.Scale == 0 {
			l.mistake(key+".scale", "must not be 0")
		}
		if rule.Deadband != nil && *rule.Deadband < 0 {
			l.mistake(key+".deadband", "must not be negative")
		}
		if rule.Min != nil && rule.Max != nil && *rule.Min > *rule.Max {
			l.mistake(key+".min", "is above max")
		}
	}
}

func (l *loader) checkPattern(key, pattern string) {
	switch {
	case pattern == "":
		l.mistake(key, `is missing; give a path, or a pattern such as "output/*"`)
	case strings.ContainsAny(pattern, "+#"):
		l.mistake(key, "patterns use * for one name and ** for any number, not MQTT's + and #")
	case strings.HasPrefix(pattern, "/") || strings.HasSuffix(pattern, "/"):
		l.mistake(key, "a path has no slash at either end; for a whole group write %q", strings.Trim(pattern, "/")+"/**")
	case !doublestar.ValidatePattern(pattern):
		l.mistake(key, "%q has an unclosed bracket or brace", pattern)
	}
}
