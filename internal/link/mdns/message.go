package mdns

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"strings"
)

// The DNS codec is our own because golang.org/x/net/dns/dnsmessage refuses a
// whole message in which a label holds a dot, as a device id may.

const (
	typeA   = 1
	typePTR = 12
	typeTXT = 16
	typeSRV = 33

	classInternet = 1
	headerSize    = 12
	longestLabel  = 63
	longestName   = 255
)

var errMalformed = errors.New("malformed DNS message")

// name is a domain name as it is on the wire, uncompressed and without the final zero.
type name string

func newName(labels ...string) (n name) {
	for _, label := range labels {
		label = label[:min(len(label), longestLabel)]
		n += name([]byte{byte(len(label))}) + name(label)
	}
	return n
}

func serviceName(serviceType string) name {
	return newName(append(strings.Split(serviceType, "."), "local")...)
}

func (n name) cut() (first string, rest name) {
	if n == "" {
		return "", ""
	}
	return string(n[1 : 1+n[0]]), n[1+n[0]:]
}

// folded is equal for names that differ only in the case of ASCII letters.
func (n name) folded() name {
	lower := []byte(n)
	for i, c := range lower {
		if 'A' <= c && c <= 'Z' { // no length is as large as a letter
			lower[i] += 'a' - 'A'
		}
	}
	return name(lower)
}

type question struct {
	name name
	kind uint16
}

func encodeQuery(id uint16, questions []question) []byte {
	query := make([]byte, headerSize)
	binary.BigEndian.PutUint16(query, id)
	binary.BigEndian.PutUint16(query[4:], uint16(len(questions)))
	for _, q := range questions {
		query = append(append(query, q.name...), 0)
		query = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(query, q.kind), classInternet)
	}
	return query
}

type record struct {
	owner name
	kind  uint16
	// goodbye means that the record is being withdrawn.
	goodbye bool
	target  name
	port    int
	address netip.Addr
	text    []string
}

// decodeResponse returns the records of all sections, and none for a query or a failure.
func decodeResponse(message []byte) (records []record, err error) {
	if len(message) < headerSize {
		return nil, errMalformed
	}
	word := func(at int) int { return int(binary.BigEndian.Uint16(message[at:])) }
	const isResponse, opcodeAndStatus = 0x8000, 0x780f
	if word(2)&(isResponse|opcodeAndStatus) != isResponse {
		return nil, nil
	}
	at := headerSize
	for range word(4) {
		if _, at, err = decodeName(message, at); err != nil {
			return nil, err
		}
		at += 4
	}
	for range word(6) + word(8) + word(10) {
		var r record
		const fixedPart = 10
		if r.owner, at, err = decodeName(message, at); err != nil || at+fixedPart > len(message) {
			return nil, errMalformed
		}
		r.kind, r.goodbye = uint16(word(at)), word(at+4)|word(at+6) == 0
		start := at + fixedPart
		if at = start + word(at+8); at > len(message) {
			return nil, errMalformed
		}
		if err := r.decodeData(message[:at], start); err != nil {
			return nil, err
		}
		records = append(records, r)
	}
	return records, nil
}

// decodeData reads from start to the end of message.
func (r *record) decodeData(message []byte, start int) (err error) {
	switch data := message[start:]; r.kind {
	case typeA:
		if len(data) != 4 {
			return errMalformed
		}
		r.address = netip.AddrFrom4([4]byte(data))
	case typePTR:
		r.target, _, err = decodeName(message, start)
	case typeSRV:
		if r.target, _, err = decodeName(message, start+6); err == nil {
			r.port = int(binary.BigEndian.Uint16(data[4:]))
		}
	case typeTXT:
		for len(data) > 0 {
			end := 1 + int(data[0])
			if end > len(data) {
				return errMalformed
			}
			r.text, data = append(r.text, string(data[1:end])), data[end:]
		}
	}
	return err
}

func decodeName(message []byte, at int) (n name, next int, err error) {
	const pointer, mostJumps = 0xc0, 32
	var labels []byte
	for jumps := 0; at < len(message) && len(labels) < longestName && jumps <= mostJumps; {
		if jumps == 0 {
			next = at + 1
		}
		switch size := int(message[at]); {
		case size == 0:
			return name(labels), next, nil
		case size >= pointer && at+1 < len(message):
			if jumps++; jumps == 1 {
				next++
			}
			at = (size-pointer)<<8 | int(message[at+1])
		case size <= longestLabel && at+size < len(message):
			labels, at = append(labels, message[at:at+1+size]...), at+1+size
		default:
			return "", 0, errMalformed
		}
	}
	return "", 0, errMalformed
}
