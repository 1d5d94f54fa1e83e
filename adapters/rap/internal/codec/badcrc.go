package codec

import (
	"errors"
	"fmt"
	"math/bits"
	"strings"
)

type wrongCRCError struct {
	// covered runs from the "$" to the "#".
	covered  string
	received uint16
}

func (wrongCRCError) Error() string { return errWrongCRC.Error() }
func (wrongCRCError) Unwrap() error { return errWrongCRC }

// ExplainCRC says what is wrong with the CRC of a line that [DecodeLine] refused, and the
// likely mistake, or returns "". It tells only of the replies that open a session and check
// on it, because a short secret could be worked out from the CRC of a value.
func ExplainCRC(err error) string {
	bad, isWrong := errors.AsType[wrongCRCError](err)
	switch {
	case errors.Is(err, errNoCRC):
		return "a reply has no CRC; the device may speak release 1 of RAP, which is not supported"
	case errors.Is(err, errMalformedCRC):
		return "a CRC is not four hex digits; check baud and the wiring"
	case isWrong && (strings.HasPrefix(bad.covered, "$-"+CmdCount) || strings.HasPrefix(bad.covered, "$-"+CmdType)):
		return fmt.Sprintf("the CRC is %04X where %04X is expected; %s", bad.received, checksum(bad.covered), bad.mistake())
	default:
		return ""
	}
}

func (e wrongCRCError) mistake() string {
	switch e.received {
	case bits.ReverseBytes16(checksum(e.covered)):
		return "the device sends it low byte first"
	case checksumFrom(0xFFFF, e.covered), bits.ReverseBytes16(checksumFrom(0xFFFF, e.covered)):
		return "the device starts it at FFFF, as Modbus does, instead of 0"
	case checksum(e.covered[1 : len(e.covered)-1]):
		return "the device leaves out $ and #"
	default:
		return "check baud and the wiring, and that the device uses CRC-16/ARC"
	}
}
