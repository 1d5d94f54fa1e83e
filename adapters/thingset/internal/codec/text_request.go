package codec

import "strings"

// TextRequests words requests in text mode for one device. Paths and names must be
// [Requestable]. Each request is a line, which [TextRequests.Encode] makes ready to send.
type TextRequests struct {
	Version Version
	// Checksums means that the device has sent a checksum.
	Checksums bool
}

// Encode returns the bytes to send, or an error if the device could not take them.
func (r TextRequests) Encode(line string) ([]byte, error) {
	encoded := r.EncodeUnchecked(line)
	if len(encoded) > maxRequestBytes {
		return nil, errRequestTooLong
	}
	if err := checkTokens(line); err != nil {
		return nil, err
	}
	return encoded, nil
}

// EncodeUnchecked is like Encode, for a line that is known to be within the limits.
func (r TextRequests) EncodeUnchecked(line string) []byte {
	if r.Version == V06 && r.Checksums {
		line = WithChecksum(line)
	}
	return []byte(line + "\n")
}

// Get asks for an object's value: for a group, the values of its children.
func (r TextRequests) Get(path string) string {
	switch category, item, isItem := strings.Cut(path, "/"); {
	case r.Version != V02:
		return "?" + path
	case isItem:
		return "!" + category + " " + quote(item)
	default:
		return "!" + category + " {}"
	}
}

// List asks for the names of a group's children.
func (r TextRequests) List(group string) string {
	switch r.Version {
	case V02:
		return "!" + group
	case V06:
		return "?" + group + " null"
	default:
		return "?" + group + "/"
	}
}

// Fetch asks for the named children of an object, from v0.3 on.
func (TextRequests) Fetch(path string, names Value) string {
	return "?" + path + " " + string(names.AppendJSON(nil))
}

// Update sets one item. It is always alone in its request, because a device
// reads the pairs after an array as more of its elements.
func (r TextRequests) Update(group, item string, value Value) (string, error) {
	text, err := Literal(value, r.Version)
	if err != nil {
		return "", err
	}
	operator := "="
	if r.Version == V02 {
		operator = "!"
	}
	return operator + group + " {" + quote(item) + ":" + text + "}", nil
}

// Exec calls a function.
func (r TextRequests) Exec(path string, args []Value) (string, error) {
	texts := make([]string, len(args))
	for i, arg := range args {
		var err error
		if texts[i], err = Literal(arg, r.Version); err != nil {
			return "", err
		}
	}
	switch {
	case r.Version == V02 && len(args) > 0: // only the login takes one
		return "!" + path + " " + texts[0], nil
	case r.Version == V02:
		return "!exec " + quote(path[strings.LastIndexByte(path, '/')+1:]), nil
	case len(args) > 0:
		return "!" + path + " [" + strings.Join(texts, ",") + "]", nil
	default:
		return "!" + path, nil
	}
}

// SetMember adds a member to a subset or removes it, from v0.3 on.
func (TextRequests) SetMember(subset, member string, wanted bool) string {
	operator := "-"
	if wanted {
		operator = "+"
	}
	return operator + subset + " " + quote(member)
}

// Legacy uses a function of v0.2. The payload may be absent.
func (TextRequests) Legacy(function LegacyFunction, payload Value) string {
	if payload.Kind == KindAbsent {
		return "!" + function.Name
	}
	return "!" + function.Name + " " + string(payload.AppendJSON(nil))
}
