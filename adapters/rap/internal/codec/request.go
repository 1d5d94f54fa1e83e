package codec

import (
	"errors"
	"fmt"
	"strings"
)

// The commands, apart from the queries about UI elements.
const (
	CmdCount     = "?N"
	CmdType      = "?t"
	CmdValue     = "?v"
	CmdLabel     = "?d"
	CmdHelpText  = "?D"
	CmdBitText   = "?m"
	CmdStateText = "?S"
	CmdSet       = "s"
	CmdCall      = "e"
	CmdHelp      = "h"
	CmdErrors    = "E"
	CmdRoutes    = "Rd"
)

// maxArgumentBytes is our own limit: the manual gives none.
const maxArgumentBytes = 200

// Request is a query, a set or a call. It names its object by name or by index, never both.
type Request struct {
	Command, Name, Args string
	Index, Seq, Task    Number
}

// Changes reports whether the request acts on the device, and so is never repeated blindly.
func (r Request) Changes() bool { return r.Command == CmdSet || r.Command == CmdCall }

// Lists reports whether the reply may be a whole table.
func (r Request) Lists() bool {
	return r.Command == CmdHelp || r.Command == CmdErrors || r.Command == CmdRoutes
}

// CRCStyle is what the CRC of a request covers.
type CRCStyle int

// The styles, in the order in which they are tried.
const (
	CRCOverPacket CRCStyle = iota
	CRCOverHeader
	CRCNone
)

// Encode returns the line. A nil destination means no routing header.
func (r Request) Encode(destination *string, style CRCStyle) []byte {
	header := ""
	if destination != nil {
		header = "&:" + *destination
	}
	body := fmt.Sprintf("$+%s:%s:%s:%s:%s:%s#", r.Command, r.Index, r.Name, r.Seq, r.Args, r.Task)
	switch style {
	case CRCNone:
		return []byte(header + body + "\n")
	case CRCOverHeader:
		return fmt.Appendf(nil, "%s%s%04X\n", header, body, checksum(header+body))
	default:
		return fmt.Appendf(nil, "%s%s%04X\n", header, body, checksum(body))
	}
}

// CheckField refuses text that would not stay inside one field: RAP has no
// escaping. The message never repeats the text, which may be a secret.
func CheckField(text string) error {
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

// CheckArgument is [CheckField] that also refuses the comma, which would start a second argument.
func CheckArgument(text string) error {
	if strings.Contains(text, ",") {
		return errors.New("RAP cannot carry ',' in text, because it separates arguments")
	}
	return CheckField(text)
}
