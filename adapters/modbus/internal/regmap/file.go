package regmap

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode/utf32"

	"edgebridge/internal/base/textfile"
	"edgebridge/internal/base/typed"
)

//go:embed profiles/*.csv
var profiles embed.FS

// Profile returns the rows of a built-in map, or none if there is none of that name.
func Profile(name string) (Source, []Mistake) {
	content, err := profiles.ReadFile("profiles/" + name + ".csv")
	if err != nil {
		return Source{}, nil
	}
	rows, mistakes := ParseCSV(string(content), "")
	return Source{Rows: rows}, mistakes
}

// ReadFile returns the text of a map. codePage is for a file that is not Unicode.
func ReadFile(path, codePage string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, MaxBytes+1))
	if err != nil {
		return "", err
	} else if len(content) > MaxBytes {
		return "", fmt.Errorf("%s is larger than the limit of %d MiB", path, MaxBytes>>20)
	}
	text, err := decodeText(content, codePage)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

func decodeText(content []byte, codePage string) (string, error) {
	if bytes.HasPrefix(content, []byte("PK\x03\x04")) || bytes.HasPrefix(content, []byte("\xd0\xcf\x11\xe0")) {
		return "", errors.New("it is a workbook or an archive; save the sheet as CSV")
	}
	if bytes.HasPrefix(content, []byte("\xff\xfe\x00\x00")) || bytes.HasPrefix(content, []byte("\x00\x00\xfe\xff")) {
		content, _ = utf32.UTF32(utf32.LittleEndian, utf32.ExpectBOM).NewDecoder().Bytes(content)
	}
	text, err := textfile.Decode(content)
	if err == nil || bytes.IndexByte(content, 0) >= 0 {
		return text, err
	}
	var page encoding.Encoding = charmap.Windows1252
	if codePage != "" {
		if page, err = CodePage(codePage); err != nil {
			return "", err
		}
	} else if !onlyDegrees(content) {
		return "", fmt.Errorf("%w, or name its code page, such as encoding: windows-1252", err)
	}
	content, _ = page.NewDecoder().Bytes(content)
	return textfile.Decode(content)
}

// onlyDegrees reports whether all bytes beyond ASCII are °, ±, µ or a no-break space,
// on which the usual Windows code pages agree.
func onlyDegrees(content []byte) bool {
	for _, b := range content {
		if b >= 0x80 && !slices.Contains([]byte{0xB0, 0xB1, 0xB5, 0xA0}, b) {
			return false
		}
	}
	return true
}

// CodePage returns the legacy encoding that has this name.
func CodePage(name string) (encoding.Encoding, error) {
	short := strings.NewReplacer("windows", "", "ibmcodepage", "", "cp", "", "ibm", "", "latin1", "iso88591", "macroman", "macintosh")
	wanted := short.Replace(loose(name))
	if slices.Contains([]string{"gbk", "gb2312", "gb18030", "936"}, wanted) {
		return simplifiedchinese.GB18030, nil
	}
	for _, page := range charmap.All {
		if short.Replace(loose(fmt.Sprint(page))) == wanted {
			return page, nil
		}
	}
	return nil, fmt.Errorf("%s is not a known code page; write windows-1252, iso-8859-2, cp850, gbk or the like, or save the file as UTF-8", typed.Shorten(name))
}
