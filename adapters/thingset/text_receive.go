package thingset

import (
	"errors"
	"fmt"
	"math/bits"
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
			if link := c.shell.Load(); link != nil {
				line = link.outputIn(line)
			} else if !c.detected.Load() {
				c.lookForShell(string(line))
			}
			if restarted == nil {
				restarted = c.handleLine(line, c.exchange.Offer)
			}
		},
		TooLong: func() { c.port.Reject([]byte("(an endless line)"), point.FaultFraming) },
	}
	return c.port.Read(func(data []byte) error {
		c.heardBytes.Store(true)
		err := lines.Feed(data)
		if link := c.shell.Load(); link != nil {
			link.noteReceived(data)
		}
		return errors.Join(err, restarted)
	})
}

// handleLine applies the reports in a line, and gives its responses to respond.
func (c *connection) handleLine(raw []byte, respond func(codec.Message) bool) error {
	line := codec.WithoutShellNoise(string(raw))
	if line == "" || isEcho(line) {
		return nil
	}
	m, fault := c.lines.Decode(line)
	if fault != "" {
		if first, rest, joined := codec.CutMessage(line); joined {
			return errors.Join(c.handleLine([]byte(first), respond), c.handleLine([]byte(rest), respond))
		}
	}
	// Once a device has sent a checksum, a line without one has lost its end.
	if (fault == "" || m.Unreadable) && !m.Checksummed && c.checksums.Load() {
		m, fault = codec.Message{}, codec.FaultChecksum
	}
	switch {
	case fault == "":
		c.port.Accept(raw)
		if m.Checksummed {
			c.checksums.Store(true)
		}
	case !c.detected.Load() || !codec.IsConsoleLine(line):
		c.port.RejectBecause(raw, point.Fault(fault), c.explain(line))
	case c.host.Tracing(): // the log of a device that answers is no fault of the link
		c.host.Trace(point.Received, c.show(point.Received, raw), "")
	}
	switch {
	case m.IsResponse:
		respond(m)
	case fault == "":
		c.tree.report(m.Path, m.Payload)
	default:
		return c.handleNonMessage(line)
	}
	return nil
}

// explain says what is wrong with a line, if that points to a mistake.
func (c *connection) explain(line string) string {
	_, hasChecksum, valid := codec.CutChecksum(line)
	switch stated, expected := codec.Checksums(line); {
	case codec.IsConsoleLine(line):
		return "they are lines of the device's log, so ThingSet is probably on another UART, such as the UEXT connector"
	case !hasChecksum || valid:
		return ""
	case masker.MentionsSecret(line) || c.detected.Load() && c.tree.mayHoldSecrets.Load(): // a checksum gives a short secret away
		return "their checksums are wrong; look for noise on the wiring"
	case stated == bits.ReverseBytes32(expected):
		return fmt.Sprintf("the checksum is %08X where %08X is expected, so the firmware swaps its bytes", stated, expected)
	default:
		return fmt.Sprintf("the checksum is %08X where %08X is expected; look for noise on the wiring, or firmware that does not use CRC-32/IEEE", stated, expected)
	}
}

// firmwareEcho starts the line in which some firmware repeats a request.
const firmwareEcho = "Received Request"

// isEcho reports whether the line repeats our own request, which is no fault.
func isEcho(line string) bool {
	return strings.HasPrefix(line, firmwareEcho) || strings.HasPrefix(line, codec.ShellCommand)
}

// handleNonMessage looks for a report, a boot banner or a log line in a line that did not decode.
func (c *connection) handleNonMessage(line string) error {
	if m, found := codec.FindReport(line); found && (m.Checksummed || !c.checksums.Load()) {
		c.tree.report(m.Path, m.Payload)
	} else if codec.HasBootBanner(line) && c.detected.Load() {
		return errRestarted // the login is gone, and the firmware may be another
	} else if level, message, isLog := codec.ParseLog(line); isLog && level != "debug" && !masker.MentionsSecret(line) {
		c.host.Event(point.LogEvent(level, message)) // debug lines repeat requests and responses
	}
	return nil
}
