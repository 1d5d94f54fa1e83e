package codec

import (
	"bytes"
	"slices"
	"strings"
)

const (
	atRequest    = `AT+ORP=`
	atOK         = "OK"
	atError      = "ERROR"
	escapedQuote = `\x22`
	// maxATLineBytes allows for a packet made wholly of escaped quotes.
	maxATLineBytes = len(escapedQuote) * maxPacketBytes
)

// atSetupCommands are answered with OK and ignored: they set up a modem's command port, and there is none.
var atSetupCommands = []string{"AT", "ATE0", "ATV1", "ATQ0", "ATZ", "AT+CMEE=0", "AT+CMEE=1", "AT+CMEE=2"}

// atLines is the framing of AT mode: packets as text, in modem commands.
type atLines struct {
	to      Receiver
	partial []byte
	// skipping is set for the rest of a line that is too long.
	skipping bool
}

// NewAT returns the framing of AT mode.
func NewAT(to Receiver) Framing { return &atLines{to: to} }

// Feed ends a line at CR as well as LF. It strips keep-alive flags as they come,
// or those of a long silence would make the next line too long.
func (a *atLines) Feed(data []byte) {
	for len(data) > 0 {
		if len(a.partial) == 0 && !a.skipping {
			data = bytes.TrimLeft(data, "~ \r\n")
		}
		end := bytes.IndexAny(data, "\r\n")
		if end < 0 {
			a.extendLine(data)
			return
		}
		if a.extendLine(data[:end]); !a.skipping {
			a.line(a.partial)
		}
		data, a.partial, a.skipping = data[end+1:], a.partial[:0], false
	}
}

func (a *atLines) InFrame() bool { return len(a.partial) > 0 }

func (a *atLines) extendLine(piece []byte) {
	switch {
	case a.skipping:
	case len(a.partial)+len(piece) > maxATLineBytes:
		a.skipping, a.partial = true, nil
		a.to.Drop(FaultFraming, ReasonTooLong)
		a.to.Finish(atError)
	default:
		a.partial = append(a.partial, piece...)
	}
}

func hasPrefixFold(line []byte, prefix string) bool {
	return len(line) >= len(prefix) && bytes.EqualFold(line[:len(prefix)], []byte(prefix))
}

func (a *atLines) line(line []byte) {
	line = bytes.TrimRight(line, " ")
	switch {
	case hasPrefixFold(line, atRequest):
		a.request(line[len(atRequest):])
	case !hasPrefixFold(line, "AT"):
		a.to.Drop(FaultFraming, "it is not an AT command")
	case slices.Contains(atSetupCommands, strings.ToUpper(string(line))):
		a.to.Finish(atOK)
	default:
		a.to.Drop(FaultDecode, "it is an AT command other than AT+ORP")
		a.to.Finish(atError)
	}
}

func (a *atLines) request(quoted []byte) {
	// Quotes inside may be bare, so only the outermost count.
	packet, opened := bytes.CutPrefix(quoted, []byte{'"'})
	packet, closed := bytes.CutSuffix(packet, []byte{'"'})
	if bytes.Contains(packet, []byte(escapedQuote)) {
		packet = bytes.ReplaceAll(packet, []byte(escapedQuote), []byte{'"'})
	}
	outcome := Dropped
	switch {
	case !opened || !closed:
		a.to.Drop(FaultFraming, "its packet is not in quotes")
	case len(packet) < HeaderBytes:
		a.to.Drop(FaultFraming, reasonTooShort)
	case len(packet) > maxPacketBytes:
		a.to.Drop(FaultFraming, ReasonTooLong)
	default:
		outcome = a.to.Receive(packet)
	}
	switch outcome {
	case Taken:
		a.to.Finish(atOK)
	case Dropped:
		a.to.Finish(atError)
	case Answered:
	}
}

// BreaksATLine reports whether AT mode cannot carry a character.
func BreaksATLine(r rune) bool { return r < ' ' && r != '\t' }

// Wrap turns control characters into spaces, so that no packet can form a second line.
func (*atLines) Wrap(dst, packet []byte) []byte {
	dst = append(dst, "\r\n+ORP: "...)
	for _, b := range packet {
		if BreaksATLine(rune(b)) {
			b = ' '
		}
		dst = append(dst, b)
	}
	if dst = append(dst, "\r\n"...); packet[0] == HandlerCall || packet[0] == SensorCall {
		return dst
	}
	return AppendATResult(dst, atOK)
}

// AppendATResult appends the result line that ends an AT command.
func AppendATResult(dst []byte, result string) []byte {
	return append(append(append(dst, "\r\n"...), result...), "\r\n"...)
}
