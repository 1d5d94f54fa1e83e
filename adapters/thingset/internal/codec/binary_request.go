package codec

import "math"

// The first bytes of requests: the functions of v0.6, and the call of v0.2.
const (
	CodeGet    = 0x01
	CodeExec   = 0x02
	CodeDelete = 0x04
	CodeFetch  = 0x05
	CodeCreate = 0x06
	CodeUpdate = 0x07

	CodeLegacyExec = 0x0b
)

// Probe returns a request that gets the root in v0.6, and that every older version
// refuses. No other code is safe before the version is known: 0x02 lists settings
// in v0.2 and executes in v0.6.
func Probe() []byte { return []byte{CodeGet, majorText} }

// EncodeRequest returns a function's code followed by its items.
func EncodeRequest(code byte, items ...Value) ([]byte, error) {
	encoded := []byte{code}
	for _, item := range items {
		part, err := item.MarshalCBOR()
		if err != nil {
			return nil, err
		}
		encoded = append(encoded, part...)
	}
	if len(encoded) > maxRequestBytes {
		return nil, errRequestTooLong
	}
	return encoded, nil
}

// LegacyFunction is a function of v0.2, with its name in text mode.
type LegacyFunction struct {
	Name string
	Code byte
}

// The functions of v0.2 other than its categories and the call.
var (
	FunctionName = LegacyFunction{"name", 0x0e}
	FunctionAuth = LegacyFunction{"auth", 0x10}
	FunctionLog  = LegacyFunction{"log", 0x11}
	FunctionPub  = LegacyFunction{"pub", 0x12}
)

// LegacyRequest returns a v0.2 request with one id, in at least two bytes: the vendor's library
// refuses a request that ends in an id of one.
func LegacyRequest(code byte, id ID) []byte {
	if id <= math.MaxUint8 {
		return []byte{code, argumentOfOneByte, byte(id)}
	}
	return []byte{code, argumentOfOneByte + 1, byte(id >> 8), byte(id)}
}

// Listing is what a v0.2 request asks for about all items of a category.
type Listing byte

// Each listing is asked for with an empty CBOR item of its own.
const (
	ListIDs    Listing = cborNull
	ListNames          = Listing(majorArray)
	ListValues         = Listing(majorMap)
)

// LegacyListing returns a v0.2 request that lists the category with this code.
func LegacyListing(category byte, what Listing) []byte { return []byte{category, byte(what)} }
