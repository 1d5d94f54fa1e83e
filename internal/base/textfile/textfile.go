// Package textfile reads text as editors on any system save it.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
)

// Read returns a file's text, decoded by [Decode]. It refuses a file of more
// than limit bytes without reading the rest.
func Read(path string, limit int64) (string, error) { return read(path, limit, Decode) }

// Undecoded stands for bytes of a legacy encoding. It is a private-use character.
const Undecoded = "\U0010FFFD"

// ReadMarked is like Read for a format with comments, where a legacy byte may do
// no harm. It puts [Undecoded] in place of such bytes.
func ReadMarked(path string, limit int64) (string, error) { return read(path, limit, decodeMarked) }

// LegacyError is the error for a line that holds bytes of a legacy encoding.
func LegacyError(line int) error {
	return fmt.Errorf("line %d is in a legacy encoding; save the file as UTF-8", line)
}

func read(path string, limit int64, decode func([]byte) (string, error)) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, limit+1))
	if err != nil {
		return "", err
	}
	if int64(len(content)) > limit {
		return "", fmt.Errorf("%s is larger than the limit of %d KiB", path, limit>>10)
	}
	text, err := decode(content)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// Decode turns UTF-8 or UTF-16, with or without a byte-order mark and with any
// line ends, into UTF-8 with LF. Other encodings cannot be told apart, so they
// are an error.
func Decode(content []byte) (string, error) {
	text, err := decodeMarked(content)
	if before, _, found := strings.Cut(text, Undecoded); found {
		return "", LegacyError(strings.Count(before, "\n") + 1)
	}
	return text, err
}

func decodeMarked(content []byte) (string, error) {
	if len(content) >= 2 {
		little := bytes.HasPrefix(content, []byte{0xff, 0xfe}) || content[0] != 0 && content[1] == 0
		big := bytes.HasPrefix(content, []byte{0xfe, 0xff}) || content[0] == 0 && content[1] != 0
		if little || big {
			var err error
			if content, err = unicode.UTF16(unicode.Endianness(little), unicode.IgnoreBOM).NewDecoder().Bytes(content); err != nil {
				return "", err
			}
		}
	}
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(content))
	// A DOS end-of-file mark, or the zeros that a power cut leaves, carry no text.
	text = strings.TrimRight(strings.TrimLeft(text, "\ufeff"), "\x1a\x00")
	if strings.Contains(text, "\x00") {
		return "", errors.New("it is not text in UTF-8 or UTF-16; save it as UTF-8")
	}
	return strings.ToValidUTF8(text, Undecoded), nil
}
