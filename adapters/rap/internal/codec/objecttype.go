package codec

import (
	"slices"
	"strconv"
	"strings"
)

// The letters for what an object is.
const (
	RoleReadOnly = "r"
	RoleWritable = "w"
	RoleFunction = "f"
)

// The roles of UI elements, which are also the third letter of their queries.
const (
	RoleAnyKey       = "A"
	RoleConfirmation = "C"
	RoleForm         = "F"
	RoleMenu         = "M"
	RolePanel        = "P"
)

// The letters for how a variable's value is written.
const (
	FormSigned   = "s"
	FormUnsigned = "u"
	FormBool     = "b"
	FormState    = "v"
	FormMask     = "m"
	FormText     = "t"
)

// ObjectType is what an object is. Only variables have more than a role. Its JSON form is
// stored in the data folder, so it must not change.
type ObjectType struct {
	Role     string `json:"role"`
	Bits     int    `json:"bits,omitempty"`
	Form     string `json:"form,omitempty"`
	Decimals int    `json:"decimals,omitempty"`
}

// ParseObjectType reads the response to [CmdType].
func ParseObjectType(response string) (ObjectType, bool) {
	parts := strings.Split(response, ",")
	for i := range parts {
		parts[i] = strings.TrimSpace(parts[i])
	}
	t := ObjectType{Role: parts[0]}
	if !t.IsVariable() {
		return t, t.Valid()
	}
	if len(parts) != 4 {
		return t, false
	}
	var bitsErr, decimalsErr error
	t.Form = parts[2]
	t.Bits, bitsErr = strconv.Atoi(parts[1])
	if parts[3] != "" || t.IsNumber() {
		t.Decimals, decimalsErr = strconv.Atoi(parts[3])
	}
	return t, bitsErr == nil && decimalsErr == nil && t.Valid()
}

// Valid reports whether the role is known and, for a variable, its value can be read.
func (t ObjectType) Valid() bool {
	const maxDecimals = 15
	if !t.IsVariable() {
		return t.Role == RoleFunction || t.IsUI()
	}
	return t.knownForm() && t.Bits >= 0 && t.Decimals >= 0 && t.Decimals <= maxDecimals
}

// IsVariable reports whether the object has a value.
func (t ObjectType) IsVariable() bool { return t.Role == RoleReadOnly || t.Role == RoleWritable }

// IsNumber reports whether the value is a signed or unsigned decimal.
func (t ObjectType) IsNumber() bool { return t.Form == FormSigned || t.Form == FormUnsigned }

// IsUI reports whether the object is an element of the device's own user interface.
func (t ObjectType) IsUI() bool {
	return slices.Contains([]string{RoleAnyKey, RoleConfirmation, RoleForm, RoleMenu, RolePanel}, t.Role)
}

func (t ObjectType) knownForm() bool {
	return slices.Contains([]string{FormSigned, FormUnsigned, FormBool, FormState, FormMask, FormText}, t.Form)
}

// Width is the number of bits, or the most there can be if the device's figure is of no use.
func (t ObjectType) Width() int {
	if t.Bits < 1 || t.Bits > 64 {
		return 64
	}
	return t.Bits
}
