package link

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

var (
	// canLink leaves "can:9000" to be a host and its port.
	canLink       = regexp.MustCompile(`^(?i)(can|slcan):(//.*|\d*[^\d].*|)$`)
	interfaceName = regexp.MustCompile(`^[\w.-]{1,15}$`)
	likeInterface = regexp.MustCompile(`^(v|sl)?can\d+$`)
)

func parseCAN(scheme, rest string) (Address, error) {
	rest = strings.TrimSpace(rest)
	if strings.EqualFold(scheme, "can") {
		name := strings.TrimSuffix(strings.TrimPrefix(rest, "//"), "/")
		if isPath(name) {
			return Address{}, fmt.Errorf("names a serial port; for a USB stick write %q", "slcan:"+name)
		} else if !interfaceName.MatchString(name) {
			return Address{}, errors.New("has no valid interface; write can://can0")
		}
		return Address{Interface: name}, nil
	}
	port := strings.TrimPrefix(rest, "//")
	switch {
	case likeInterface.MatchString(port):
		return Address{}, fmt.Errorf("names an interface; write %q", "can://"+port)
	case strings.HasPrefix(port, "dev/"):
		port = "/" + port
	case !isPath(port):
		return Address{}, errors.New("has no serial port; write slcan:/dev/ttyACM0")
	}
	return Address{Path: port, Stick: true}, nil
}

// IsCAN reports whether the link leads to a CAN bus. Package can gives its stream.
func (a Address) IsCAN() bool { return a.Stick || a.Interface != "" }
