package regmap

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/internal/base/typed"
)

const addresses = 1 << 16

var (
	markedHex   = regexp.MustCompile(`^(?:0x([0-9a-f]{1,8})|([0-9a-f]{1,8})h)$`)
	bareHex     = regexp.MustCompile(`^[0-9a-f]{1,8}$`)
	digits      = regexp.MustCompile(`^\d{1,8}$`)
	inThousands = regexp.MustCompile(`^[1-9]\d{0,2}[.,' ’]\d{3}$`)
	withZeros   = regexp.MustCompile(`^(\d+)[.,]0{1,2}$`)
	memoryWord  = regexp.MustCompile(`^%mw(\d{1,8})$`)

	modiconTables = map[byte]codec.Table{'0': codec.Coils, '1': codec.Discrete, '3': codec.Input, '4': codec.Holding}
)

// parseAddress returns the table and the address on the wire. The table given may be 0.
func parseAddress(spelt, notation string, table codec.Table) (codec.Table, int, error) {
	text, base, first := strings.ToLower(spelt), 10, 0
	if notation == "from-1" {
		first = 1
	}
	// Spreadsheets add separators and decimals. 30.000 is left to be refused.
	if inThousands.MatchString(text) && !strings.HasSuffix(text, ".000") && !strings.HasSuffix(text, ",000") {
		text = loose(text)
	}
	text = withZeros.ReplaceAllString(text, "$1")
	switch {
	case text == "":
		return 0, 0, errors.New("is missing")
	case markedHex.MatchString(text):
		text, base = markedHex.ReplaceAllString(text, "$1$2"), 16
	case memoryWord.MatchString(text) && (table == 0 || table == codec.Holding):
		text, table, first = text[len("%mw"):], codec.Holding, 0
	case notation == "hex" && bareHex.MatchString(text):
		base = 16
	case strings.Contains(text, "!"):
		return 0, 0, fmt.Errorf("%s holds a unit; give that as unit_id, and only the part after the ! here", typed.Shorten(spelt))
	case !digits.MatchString(text) && bareHex.MatchString(text):
		return 0, 0, fmt.Errorf("%s looks like hex; write 0x%s or, if every address is hex, set notation: hex", typed.Shorten(spelt), spelt)
	case !digits.MatchString(text):
		return 0, 0, fmt.Errorf("%s is not an address; write it like 100 or 0x64", typed.Shorten(spelt))
	case notation == "modicon":
		return parseModicon(text, table)
	case notation == "":
		if err := checkUnambiguous(text, table); err != nil {
			return 0, 0, err
		}
	}
	number, _ := strconv.ParseInt(text, base, 64)
	if number -= int64(first); number < 0 || number >= addresses {
		return 0, 0, fmt.Errorf("%s is not from %d to %d", typed.Shorten(spelt), first, addresses-1+first)
	}
	return table, int(number), nil
}

func parseModicon(text string, table codec.Table) (codec.Table, int, error) {
	if table == codec.Coils && len(text) < 5 {
		text = strings.Repeat("0", 5-len(text)) + text // a spreadsheet drops the leading zeros
	}
	named, known := modiconTables[text[0]]
	number, _ := strconv.Atoi(text[1:])
	switch {
	case !known || len(text) < 5 || len(text) > 6 || number < 1 || number > addresses:
		return 0, 0, fmt.Errorf("%s is not in Modicon notation, which has five or six digits, such as 00001, 10001, 30001 or 400001", text)
	case table != 0 && table != named:
		return 0, 0, fmt.Errorf("%s is in the table %s, but the row says %s", text, named, table)
	default:
		return named, number - 1, nil
	}
}

// checkUnambiguous refuses a decimal address that has several readings, and gives them.
func checkUnambiguous(text string, table codec.Table) error {
	number, _ := strconv.Atoi(text)
	var readings []string
	if named, address, err := parseModicon(text, table); err == nil && len(text) >= 5 {
		readings = append(readings, fmt.Sprintf("%s %d (notation: modicon)", named, address))
	} else if hex, _ := strconv.ParseInt(text, 16, 64); text[0] == '0' && hex != int64(number) {
		readings = append(readings, fmt.Sprintf("%d (notation: hex)", hex))
	} else {
		return nil
	}
	if number < addresses {
		readings = append(readings, fmt.Sprintf("%d (notation: wire)", number), fmt.Sprintf("%d (notation: from-1)", number-1))
	}
	return fmt.Errorf("%s may mean %s; set notation in the device's options", text, strings.Join(readings, " or "))
}
