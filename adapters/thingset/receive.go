package thingset

import (
	"errors"
	"regexp"
	"strings"

	"edgebridge/adapters/internal/wire"
	"edgebridge/point"
)

var errRestarted = errors.New("the device restarted")

// receive reads lines until the link fails or the device restarts.
func (c *textClient) receive() error {
	var failure error
	lines := wire.Lines{
		Max: maxMessageBytes,
		Line: func(line []byte) {
			if failure == nil {
				failure = c.handleLine(line)
			}
		},
		TooLong: func() { c.port.Reject([]byte("(an endless line)"), point.FaultFraming) },
	}
	return c.port.Read(func(data []byte) error {
		c.heardBytes.Store(true)
		return errors.Join(lines.Feed(data), failure)
	})
}

func (c *conversation) handleLine(raw []byte) error {
	line := withoutShellNoise(string(raw))
	if line == "" || isEcho(line) {
		return nil
	}
	m, fault := decodeLine(line)
	// Once a device has sent a checksum, a line without one has lost its end.
	if (fault == "" || m.unreadable) && !m.checksummed && c.checksums.Load() && !c.shell.Load() {
		m, fault = message{}, point.FaultChecksum
	}
	if fault == "" {
		c.port.Accept(raw)
		if m.checksummed {
			c.checksums.Store(true)
		}
	} else {
		c.port.Reject(raw, fault)
	}
	switch {
	case m.isResponse:
		c.exchange.Offer(m)
	case fault == "":
		c.tree.report(m.path, m.payload)
	default:
		return c.salvage(line)
	}
	return nil
}

// isEcho reports whether the line repeats our own request, which is no fault.
func isEcho(line string) bool {
	return strings.HasPrefix(line, "Received Request") || strings.HasPrefix(line, shellCommand)
}

var (
	logLine   = regexp.MustCompile(`^(?:([EWID]): |\[[0-9:.,]+\] <(err|wrn|inf|dbg)> )(.+)`)
	logLevels = map[string]string{"E": "error", "W": "warning", "I": "info"}
)

// salvage takes what is of use from a line that is no message.
func (c *conversation) salvage(line string) error {
	if m, found := reportInside(line); found && (m.checksummed || !c.checksums.Load()) {
		c.tree.report(m.path, m.payload)
	} else if strings.Contains(line, "*** Booting") && c.detected.Load() {
		return errRestarted // the login is gone, and the firmware may be another
	} else if match := logLine.FindStringSubmatch(line); match != nil {
		// Debug lines repeat requests and responses.
		if level := logLevels[strings.ToUpper((match[1] + match[2])[:1])]; level != "" && !mentionsSecret(line) {
			c.host.Event(point.LogEvent(level, match[3]))
		}
	}
	return nil
}
