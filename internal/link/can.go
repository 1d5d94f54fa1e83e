package link

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"sync/atomic"
	"time"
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

// gatherTime is how long frames may wait to be read together.
const gatherTime = 5 * time.Millisecond

// gathering reads a busy bus in batches. Waking for each of 4,000 frames a second would
// cost more than all else that is done with them.
type gathering struct {
	io.ReadWriteCloser
	// wrote exempts the next read, which may be an answer.
	wrote atomic.Bool
	next  time.Time
}

func (g *gathering) Write(p []byte) (int, error) {
	g.wrote.Store(true)
	return g.ReadWriteCloser.Write(p)
}

func (g *gathering) Read(p []byte) (int, error) {
	if wait := time.Until(g.next); !g.wrote.Swap(false) && wait > 0 {
		<-time.After(wait)
	}
	n, err := g.ReadWriteCloser.Read(p)
	if behind := n == len(p); !behind {
		g.next = time.Now().Add(gatherTime)
	}
	return n, err
}
