package thingset

import (
	"errors"
	"regexp"
	"strings"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

var errRestarted = errors.New("the device restarted")

// receive reads lines until the link fails or the device restarts.
func (c *textClient) receive() error {
	var restarted error
	lines := wire.Lines{
		Max: codec.MaxMessageBytes,
		Line: func(line []byte) {
			if restarted == nil {
				restarted = c.handleLine(line)
			}
		},
		TooLong: func() { c.port.Reject([]byte("(an endless line)"), point.FaultFraming) },
	}
	return c.port.Read(func(data []byte) error {
		c.heardBytes.Store(true)
		return errors.Join(lines.Feed(data), restarted)
	})
}

func (c *connection) handleLine(raw []byte) error {
	line := codec.WithoutShellNoise(string(raw))
	if line == "" || isEcho(line) {
		return nil
	}
	m, fault := codec.DecodeLine(line)
	// Once a device has sent a checksum, a line without one has lost its end.
	if (fault == "" || m.Unreadable) && !m.Checksummed && c.checksums.Load() && !c.shell.Load() {
		m, fault = codec.Message{}, codec.FaultChecksum
	}
	if fault == "" {
		c.port.Accept(raw)
		if m.Checksummed {
			c.checksums.Store(true)
		}
	} else {
		c.port.Reject(raw, point.Fault(fault))
	}
	switch {
	case m.IsResponse:
		c.exchange.Offer(m)
	case fault == "":
		c.tree.report(m.Path, m.Payload)
	default:
		return c.handleNonMessage(line)
	}
	return nil
}

// isEcho reports whether the line repeats our own request, which is no fault.
func isEcho(line string) bool {
	return strings.HasPrefix(line, "Received Request") || strings.HasPrefix(line, codec.ShellCommand)
}

var (
	logLine   = regexp.MustCompile(`^(?:([EWID]): |\[[0-9:.,]+\] <(err|wrn|inf|dbg)> )(.+)`)
	logLevels = map[string]string{"E": "error", "W": "warning", "I": "info"}
)

// handleNonMessage looks for a report, a boot banner or a log line in a line that did not decode.
func (c *connection) handleNonMessage(line string) error {
	if m, found := codec.FindReport(line); found && (m.Checksummed || !c.checksums.Load()) {
		c.tree.report(m.Path, m.Payload)
	} else if strings.Contains(line, "*** Booting") && c.detected.Load() {
		return errRestarted // the login is gone, and the firmware may be another
	} else if match := logLine.FindStringSubmatch(line); match != nil {
		// Debug lines repeat requests and responses.
		if level := logLevels[strings.ToUpper((match[1] + match[2])[:1])]; level != "" && !masker.MentionsSecret(line) {
			c.host.Event(point.LogEvent(level, match[3]))
		}
	}
	return nil
}
