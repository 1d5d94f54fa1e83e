// Package link opens the byte stream to a device: a serial port or TCP.
package link

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"strings"
)

// Address is a parsed link. Either Path or Host is set.
type Address struct {
	// Path is a serial port.
	Path string
	Host string
	Port int
}

// Parse reads a link as people type it: a path, tcp://host:port or host:port.
// defaultPort, unless 0, stands in for a missing port.
func Parse(text string, defaultPort int) (Address, error) {
	text = strings.TrimSpace(text)
	scheme, rest, hasScheme := strings.Cut(text, "://")
	switch scheme = strings.ToLower(scheme); {
	case text == "":
		return Address{}, errors.New("is empty; give a serial port such as /dev/ttyUSB0, or tcp://host:port")
	case hasScheme && scheme == "serial" && rest != "":
		return Address{Path: rest}, nil
	case hasScheme && scheme == "tcp":
		return parseHost(strings.TrimSuffix(rest, "/"), defaultPort)
	case hasScheme:
		return Address{}, fmt.Errorf("%q is no kind of link; give a serial port such as /dev/ttyUSB0, or tcp://host:port", scheme+"://")
	case strings.HasPrefix(text, "/") || strings.HasPrefix(text, "./") || strings.HasPrefix(text, "../"):
		return Address{Path: text}, nil
	case strings.Contains(text, ":"):
		return parseHost(text, defaultPort)
	default:
		return Address{}, fmt.Errorf("%q could be a port or a host; write %q or %q", text, "/dev/"+strings.TrimPrefix(text, "dev/"), "tcp://"+text+":PORT")
	}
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

// IsSerial reports whether the link is a serial port.
func (a Address) IsSerial() bool { return a.Path != "" }

// String returns the link in the form that the documentation uses.
func (a Address) String() string {
	if a.IsSerial() {
		return a.Path
	}
	return "tcp://" + a.hostPort()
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
