// Package link opens the byte stream to a device: a serial port, TCP or CAN.
package link

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

// Address is a parsed link. One of Path, Host, Instance and Interface is set.
type Address struct {
	// Path is a serial port.
	Path string
	Host string
	Port int
	// Instance is the device id of an mdns:// link. Service is the DNS-SD type under
	// which to look for it, or "" while the protocol is unknown.
	Instance, Service string
	// Interface is a SocketCAN interface. Stick means that Path leads to an slcan adapter.
	Interface string
	Stick     bool
}

// Parse reads a link as people type it: a path, tcp://host:port, host:port,
// mdns://<device id>, can://can0 or slcan:PORT. defaultPort, unless 0, stands in for a missing port.
func Parse(text string, defaultPort int) (Address, error) {
	text = strings.TrimSpace(text)
	if parts := canLink.FindStringSubmatch(text); parts != nil {
		return parseCAN(parts[1], parts[2])
	}
	scheme, rest, hasScheme := strings.Cut(text, "://")
	switch scheme = strings.ToLower(scheme); {
	case text == "":
		return Address{}, errors.New("is empty; give a serial port such as /dev/ttyUSB0, or tcp://host:port")
	case hasScheme && scheme == "serial" && rest != "":
		return Address{Path: rest}, nil
	case hasScheme && scheme == "tcp":
		return parseHost(strings.TrimSuffix(rest, "/"), defaultPort)
	case hasScheme && scheme == "mdns":
		return parseInstance(strings.TrimSuffix(rest, "/"))
	case hasScheme:
		return Address{}, fmt.Errorf("%q is no kind of link; give a serial port such as /dev/ttyUSB0, or tcp://host:port", scheme+"://")
	case isPath(text):
		return Address{Path: text}, nil
	case likeInterface.MatchString(text):
		return Address{}, fmt.Errorf("%q looks like a CAN interface; write %q", text, "can://"+text)
	case strings.Contains(text, ":"):
		return parseHost(text, defaultPort)
	default:
		return Address{}, fmt.Errorf("%q could be a port or a host; write %q or %q", text, "/dev/"+strings.TrimPrefix(text, "dev/"), "tcp://"+text+":PORT")
	}
}

func isPath(text string) bool {
	return strings.HasPrefix(text, "/") || strings.HasPrefix(text, "./") || strings.HasPrefix(text, "../")
}

func parseHost(text string, defaultPort int) (Address, error) {
	host, portText, err := net.SplitHostPort(text)
	if err != nil {
		if host, _, err = net.SplitHostPort(text + ":0"); err != nil {
			return Address{}, fmt.Errorf("%q is not host:port; an IPv6 address goes in square brackets", text)
		}
		if defaultPort == 0 {
			return Address{}, fmt.Errorf("%q has no port, and the protocol has no usual one; write tcp://host:port", text)
		}
		portText = strconv.Itoa(defaultPort)
	}
	if host == "" || strings.ContainsAny(host, "/@?#[] \t\r\n") {
		return Address{}, errors.New("has no valid host; write tcp://host:port")
	}
	port, err := strconv.Atoi(portText)
	if err != nil || port < 1 || port > 65535 {
		return Address{}, fmt.Errorf("%q is not a port from 1 to 65535", portText)
	}
	return Address{Host: host, Port: port}, nil
}

func parseInstance(text string) (Address, error) {
	const longestLabel = 63
	instance, service, _ := strings.Cut(text, "/")
	// People copy the device's host name, which is its id in the domain "local".
	instance = strings.TrimSuffix(strings.TrimSuffix(instance, "."), ".local")
	switch {
	case instance == "" || strings.ContainsFunc(instance, unicode.IsControl):
		return Address{}, errors.New("has no valid device id; write mdns://<device id>, as \"edgebridge scan\" lists it")
	case len(instance) > longestLabel:
		return Address{}, fmt.Errorf("has a device id of more than %d bytes", longestLabel)
	case endsInPort.MatchString(instance):
		return Address{}, errors.New("takes no port, because mDNS finds it; write mdns://<device id>")
	case service != "" && !serviceType.MatchString(service):
		return Address{}, fmt.Errorf("%q is not a service type; write mdns://<device id>", service)
	}
	return Address{Instance: instance, Service: service}, nil
}

var (
	endsInPort  = regexp.MustCompile(`^[^:]*:\d+$`)
	serviceType = regexp.MustCompile(`^_[\w-]+\._tcp$`)
)

// IsSerial reports whether the link is a serial port.
func (a Address) IsSerial() bool { return a.Path != "" }

// String returns the link in the form that the documentation uses.
func (a Address) String() string {
	switch {
	case a.Stick:
		return "slcan:" + a.Path
	case a.IsSerial():
		return a.Path
	case a.Interface != "":
		return "can://" + a.Interface
	case a.Instance != "":
		return strings.TrimSuffix("mdns://"+a.Instance+"/"+a.Service, "/")
	default:
		return "tcp://" + a.hostPort()
	}
}

func (a Address) hostPort() string { return net.JoinHostPort(a.Host, strconv.Itoa(a.Port)) }

// Identity is equal for two addresses that reach the same port, also through a
// symbolic link.
func (a Address) Identity() string {
	if !a.IsSerial() {
		return strings.ToLower(a.String())
	}
	if real, err := filepath.EvalSymlinks(a.Path); err == nil {
		return real
	}
	return filepath.Clean(a.Path)
}
