package point

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// DeviceActions is the first name in the path of every action that an adapter
// adds itself. [Names] never hands it to an object of the device.
const DeviceActions = "_device"

// maxNameBytes keeps any path of sane depth well inside MQTT's topic limit.
const maxNameBytes = 200

// CleanName makes one name from a device safe as a topic level: "/", "+", "#",
// control characters and invalid UTF-8 become "_".
func CleanName(name string) string {
	var clean strings.Builder
	for _, r := range name {
		if clean.Len() >= maxNameBytes {
			break
		}
		// Brokers close the connection on a Unicode non-character.
		nonCharacter := r&0xfffe == 0xfffe || 0xfdd0 <= r && r <= 0xfdef
		if r == '/' || r == '+' || r == '#' || r == utf8.RuneError || unicode.IsControl(r) || nonCharacter {
			r = '_'
		}
		clean.WriteRune(r)
	}
	if clean.Len() == 0 {
		return "_"
	}
	return clean.String()
}

// Names gives each of a device's objects a path of its own. The zero value is
// ready to use.
type Names struct {
	taken map[string]bool
}

// Claim returns the path of a new object called name below parent, which is ""
// at the top. If another object has that path, "~2", "~3" and so on is added.
func (n *Names) Claim(parent, name string) string {
	if n.taken == nil {
		n.taken = map[string]bool{DeviceActions: true}
	}
	wanted := CleanName(name)
	if parent != "" {
		wanted = parent + "/" + wanted
	}
	path := wanted
	for suffix := 2; n.taken[path]; suffix++ {
		path = wanted + "~" + strconv.Itoa(suffix)
	}
	n.taken[path] = true
	return path
}

// Release frees the path of an object that is gone.
func (n *Names) Release(path string) { delete(n.taken, path) }

// SecretName reports whether an object's name says that it holds a password,
// key or token.
func SecretName(name string) bool {
	for _, word := range Words(name) {
		word = strings.ToLower(word)
		for _, ending := range []string{"password", "passwd", "passphrase", "passcode", "secret", "token", "key", "keys", "credential", "credentials"} {
			if strings.HasSuffix(word, ending) {
				return true
			}
		}
		if word == "pw" || word == "pwd" || word == "pass" || word == "psk" {
			return true
		}
	}
	return false
}

// Words splits a name at punctuation, digits and changes of case:
// "sWiFiPSK_2" gives s, Wi, Fi, PSK and 2.
func Words(name string) []string {
	var words []string
	for _, part := range strings.FieldsFunc(name, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }) {
		runes, start := []rune(part), 0
		for i := 1; i < len(runes); i++ {
			lowerFollows := i+1 < len(runes) && unicode.IsLower(runes[i+1])
			if unicode.IsDigit(runes[i]) != unicode.IsDigit(runes[i-1]) ||
				unicode.IsUpper(runes[i]) && (!unicode.IsUpper(runes[i-1]) || lowerFollows) {
				words = append(words, string(runes[start:i]))
				start = i
			}
		}
		words = append(words, string(runes[start:]))
	}
	return words
}
