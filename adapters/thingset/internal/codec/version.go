package codec

import "fmt"

// Version is a protocol version's minor number. Versions are mutually incompatible.
type Version int

// The versions that the codec knows.
const (
	V02 Version = iota + 2
	V03
	V04
	V05
	V06
)

func (v Version) String() string { return fmt.Sprintf("v0.%d", int(v)) }

// Prefixed reports whether the first letter of a name says what the object is.
func (v Version) Prefixed() bool { return v >= V05 }
