package simulator

import (
	"fmt"
	"regexp"
	"strings"
	"sync"
)

type request struct {
	routed                                bool
	to, cmd, idx, name, seq, args, taskID string
	// body runs from the "$" to the "#", and crc follows it.
	body, crc string
}

var requestPattern = sync.OnceValue(func() *regexp.Regexp {
	const field = `([^:$#]*)`
	return regexp.MustCompile(`^[^#$&]*(&[0-9a-fA-F]*:([0-9a-fA-F+*]*))?(\$\+` + strings.Repeat(field+":", 5) + field + `#)([0-9a-fA-F]{4})?\r?$`)
})

// CRC returns the four hex digits of a text's CRC.
func CRC(text string) string {
	crc := 0
	for _, c := range []byte(text) {
		for bit := range 8 {
			if (crc^int(c)>>bit)&1 == 1 {
				crc = crc>>1 ^ 0xA001
			} else {
				crc >>= 1
			}
		}
	}
	return fmt.Sprintf("%04X", crc)
}

func parseRequest(line string) (r request, ok bool) {
	m := requestPattern().FindStringSubmatch(line)
	if m == nil {
		return r, false
	}
	return request{routed: m[1] != "", to: m[2], body: m[3], cmd: m[4], idx: m[5], name: m[6], seq: m[7], args: m[8], taskID: m[9], crc: m[10]}, true
}

// ArgumentsOf returns the arguments that a device reads in a line without its LF.
// ok is false unless the line is one request with the right CRC.
func ArgumentsOf(line string) (args string, ok bool) {
	r, ok := parseRequest(line)
	return r.args, ok && r.crc == CRC(r.body)
}

// WithCRC adds the CRC and the line end to a packet, with or without a header.
func WithCRC(text string) string {
	_, packet, _ := strings.Cut(text, "$")
	return text + CRC("$"+packet) + "\n"
}
