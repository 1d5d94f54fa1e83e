package orp

import (
	"bytes"
	"slices"
	"strings"

	"edgebridge/adapters/internal/wire"
	"edgebridge/point"
)

const (
	atRequest    = `AT+ORP=`
	atOK         = "OK"
	atError      = "ERROR"
	escapedQuote = `\x22`
)

// atCourtesies set up a modem's command port. There is nothing to set up here.
var atCourtesies = []string{"AT", "ATE0", "ATV1", "ATQ0", "ATZ", "AT+CMEE=0", "AT+CMEE=1", "AT+CMEE=2"}

// atLines is the framing of AT mode: packets as text, in modem commands.
type atLines struct {
	to      receiver
	lines   wire.Lines
	midLine bool
}

func newATLines(to receiver) *atLines {
	a := &atLines{to: to}
	a.lines = wire.Lines{Max: len(escapedQuote) * maxPacketBytes, Line: a.line, TooLong: func() {
		to.drop(point.FaultFraming, reasonTooLong)
		to.finish(atError)
	}}
	return a
}

// feed ends a line at CR as well as LF. It strips keep-alive flags as they come,
// or those of a long silence would make the next line too long.
func (a *atLines) feed(data []byte) {
	for len(data) > 0 {
		if !a.midLine {
			data = bytes.TrimLeft(data, "~ \r\n")
		}
		end := bytes.IndexAny(data, "\r\n")
		if end < 0 {
			_ = a.lines.Feed(data) // Feed never fails
			a.midLine = a.midLine || len(data) > 0
			return
		}
		_ = a.lines.Feed(data[:end])
		_ = a.lines.Feed([]byte{'\n'})
		data, a.midLine = data[end+1:], false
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
		a.to.drop(point.FaultFraming, "it is not an AT command")
	case slices.Contains(atCourtesies, strings.ToUpper(string(line))):
		a.to.finish(atOK)
	default:
		a.to.drop(point.FaultDecode, "it is an AT command other than AT+ORP")
		a.to.finish(atError)
	}
}

func (a *atLines) request(quoted []byte) {
	// Quotes inside may be bare, so only the outermost count.
	packet, opened := bytes.CutPrefix(quoted, []byte{'"'})
	packet, closed := bytes.CutSuffix(packet, []byte{'"'})
	if bytes.Contains(packet, []byte(escapedQuote)) {
		packet = bytes.ReplaceAll(packet, []byte(escapedQuote), []byte{'"'})
	}
	outcome := fateDropped
	switch {
	case !opened || !closed:
		a.to.drop(point.FaultFraming, "its packet is not in quotes")
	case len(packet) < headerBytes:
		a.to.drop(point.FaultFraming, reasonTooShort)
	case len(packet) > maxPacketBytes:
		a.to.drop(point.FaultFraming, reasonTooLong)
	default:
		outcome = a.to.receive(packet)
	}
	switch outcome {
	case fateTaken:
		a.to.finish(atOK)
	case fateDropped:
		a.to.finish(atError)
	case fateAnswered:
	}
}

func breaksATLine(r rune) bool { return r < ' ' && r != '\t' }

// wrap keeps any packet on one line. Sets that it would alter are refused earlier.
func (*atLines) wrap(dst, packet []byte) []byte {
	dst = append(dst, "\r\n+ORP: "...)
	for _, b := range packet {
		if breaksATLine(rune(b)) {
			b = ' '
		}
		dst = append(dst, b)
	}
	if dst = append(dst, "\r\n"...); packet[0] == handlerCall || packet[0] == sensorCall {
		return dst
	}
	return appendATResult(dst, atOK)
}

func appendATResult(dst []byte, result string) []byte {
	return append(append(append(dst, "\r\n"...), result...), "\r\n"...)
}
