package rap

import (
	"errors"
	"fmt"
	"strings"
)

const (
	cmdCount     = "?N"
	cmdType      = "?t"
	cmdValue     = "?v"
	cmdLabel     = "?d"
	cmdHelpText  = "?D"
	cmdBitText   = "?m"
	cmdStateText = "?S"
	cmdSet       = "s"
	cmdCall      = "e"
	cmdHelp      = "h"
	cmdErrors    = "E"
	cmdRoutes    = "Rd"
)

// maxArgumentBytes is our own limit: the manual gives none.
const maxArgumentBytes = 200

// request names its object by name or by index, never both.
type request struct {
	command, name, args string
	index, seq, task    hexField
}

// changes reports whether the request acts on the device, and so is never repeated blindly.
func (r request) changes() bool { return r.command == cmdSet || r.command == cmdCall }

// lists reports whether the reply may be a whole table.
func (r request) lists() bool {
	return r.command == cmdHelp || r.command == cmdErrors || r.command == cmdRoutes
}

// crcStyle is what the CRC of a request covers.
type crcStyle int

const (
	crcOverPacket crcStyle = iota
	crcOverHeader
	crcNone
)

// encode returns the line. A nil destination means no routing header.
func (r request) encode(destination *string, style crcStyle) []byte {
	header := ""
	if destination != nil {
		header = "&:" + *destination
	}
	body := fmt.Sprintf("$+%s:%s:%s:%s:%s:%s#", r.command, r.index, r.name, r.seq, r.args, r.task)
	switch style {
	case crcNone:
		return []byte(header + body + "\n")
	case crcOverHeader:
		return fmt.Appendf(nil, "%s%s%04X\n", header, body, checksum(header+body))
	default:
		return fmt.Appendf(nil, "%s%s%04X\n", header, body, checksum(body))
	}
}

// checkField refuses text that would not stay inside one field: RAP has no
// escaping. The message never repeats the text, which may be a secret.
func checkField(text string) error {
	if len(text) > maxArgumentBytes {
		return fmt.Errorf("the text is longer than the limit of %d bytes", maxArgumentBytes)
	}
	for i := range len(text) {
		switch c := text[i]; {
		case c == ':' || c == '$' || c == '#':
			return fmt.Errorf("RAP cannot carry %q in text", c)
		case c == '\n' || c == '\r':
			return errors.New("RAP cannot carry a line end in text")
		case c < ' ' || c > '~':
			return errors.New("RAP carries only printable ASCII text")
		}
	}
	return nil
}

// checkArgument also refuses the comma, which would start a second argument.
func checkArgument(text string) error {
	if strings.Contains(text, ",") {
		return errors.New("RAP cannot carry ',' in text, because it separates arguments")
	}
	return checkField(text)
}
