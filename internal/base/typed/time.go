package typed

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var startsWithDate = regexp.MustCompile(`^\d{4}-\d\d-\d\d`)

// UnixSeconds rewrites a time in RFC 3339, bare or as JSON, as whole seconds since
// 1970. Text that does not start with a date is returned as it is.
func UnixSeconds(text string) (string, error) {
	bare := strings.Trim(Trim(text), `"`)
	if !startsWithDate.MatchString(bare) {
		return text, nil
	}
	// RFC 3339 allows lower case, and a space for the T.
	moment, err := time.Parse(time.RFC3339, strings.Replace(strings.ToUpper(bare), " ", "T", 1))
	if err != nil {
		return "", fmt.Errorf("%s is not a date and time with a time zone; write it like 2026-03-01T18:30:00+01:00, or as seconds since 1970", Shorten(bare))
	}
	return strconv.FormatInt(moment.Unix(), 10), nil
}
