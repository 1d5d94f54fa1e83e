package point

import "log/slog"

// Masked stands wherever a secret would otherwise be shown.
const Masked = "********"

// Secret is a password, key or token in the configuration. It prints as
// [Masked]. An option of this type called "password" can also be given as
// "password_file".
type Secret string

// Reveal returns the secret itself, for sending to whoever checks it.
func (s Secret) Reveal() string { return string(s) }

func (s Secret) String() string {
	if s == "" {
		return ""
	}
	return Masked
}

// GoString keeps the secret out of %#v.
func (s Secret) GoString() string { return Masked }

// LogValue keeps the secret out of logs.
func (s Secret) LogValue() slog.Value { return slog.StringValue(Masked) }

// MarshalText keeps the secret out of JSON and YAML.
func (s Secret) MarshalText() ([]byte, error) { return []byte(s.String()), nil }
