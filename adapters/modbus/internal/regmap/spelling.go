package regmap

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/internal/base/typed"
)

// loose reduces a word to its letters and digits, in lower case.
func loose(word string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, word)
}

// spellings maps each of the words in a key, which are separated by spaces, to its value.
func spellings[T any](groups map[string]T) map[string]T {
	all := map[string]T{}
	for words, value := range groups {
		for word := range strings.FieldsSeq(words) {
			all[word] = value
		}
	}
	return all
}

var tables = spellings(map[string]codec.Table{
	"coil coils coilstatus discreteoutput fc1 fc01":                               codec.Coils,
	"discrete discretes discreteinput discreteinputs inputstatus di fc2 fc02 1x":  codec.Discrete,
	"holding holdings holdingregister holdingregisters holdingreg hr fc3 fc03 4x": codec.Holding,
	"input inputs inputregister inputregisters inputreg ir fc4 fc04 3x":           codec.Input,
})

// ParseTable reads the name of a table.
func ParseTable(text string) (codec.Table, error) {
	if table, known := tables[loose(text)]; known {
		return table, nil
	}
	// A bare 3 is the function that reads holding registers, or Modicon's digit for input registers.
	return 0, fmt.Errorf("%s is not a table; write coil, discrete, input or holding", typed.Shorten(text))
}

var orders = spellings(map[string]codec.Order{
	"abcd abcdefgh ab big bigendian be mswbe 1234 bebe highwordfirst none": codec.ABCD,
	"cdab ghefcdab word wordswap lswbe midlittle 3412 lowwordfirst sw":     codec.CDAB,
	"badc badcfehg ba byte byteswap mswle midbig 2143":                     codec.BADC,
	"dcba hgfedcba little littleendian le lswle wordbyte 4321 lele":        codec.DCBA,
})

// ParseOrder reads a byte order, which is ABCD if the text is empty.
func ParseOrder(text string) (codec.Order, error) {
	if order, known := orders[loose(text)]; known || text == "" {
		return order, nil
	}
	return 0, fmt.Errorf("%s is not an order; write ABCD, CDAB, BADC or DCBA", typed.Shorten(text))
}

// format is how registers hold a value.
type format byte

const (
	unsigned format = iota
	signed
	float
	boolean
	text
)

type dataType struct {
	format format
	// registers is 0 for text, whose length is given apart.
	registers int
}

var dataTypes = spellings(map[string]dataType{
	"uint16 u16 ushort uword word unsigned16 16uint 16bitunsigned unsignedshort enum enum16 bitfield bitfield16 acc16": {unsigned, 1},
	"uint32 u32 udint udword dword unsigned32 32uint 32bitunsigned enum32 bitfield32 acc32":                            {unsigned, 2},
	"uint64 u64 ulint uqword qword unsigned64 64uint 64bitunsigned bitfield64 acc64":                                   {unsigned, 4},
	"int16 i16 s16 sint16 short sword signed16 16int 16bitsigned sunssf":                                               {signed, 1},
	"int32 i32 s32 sint32 dint sdword signed32 32int 32bitsigned":                                                      {signed, 2},
	"int64 i64 s64 sint64 lint sqword signed64 64int 64bitsigned":                                                      {signed, 4},
	"float16 f16 half 16float": {float, 1},
	"float32 f32 float fp32 real single 32float 32bitfloat ieee754 float32ieee": {float, 2},
	"float64 f64 fp64 double lreal 64float 64bitfloat float64ieee":              {float, 4},
	"bool boolean bit":           {boolean, 1},
	"string str ascii text utf8": {text, 0},
})

var (
	typeWithLength = regexp.MustCompile(`^(string|str|ascii|text)(\d+)$`)
	orderSuffixes  = []struct{ suffix, order string }{{"be", "ABCD"}, {"sw", "CDAB"}, {"le", "DCBA"}, {"r", "CDAB"}, {"s", "CDAB"}}
)

// parseType reads a type. Some spellings also give an order or a length.
func parseType(spelt string) (t dataType, order, length string, err error) {
	word := loose(spelt)
	if t, known := dataTypes[word]; known {
		return t, "", "", nil
	}
	if parts := typeWithLength.FindStringSubmatch(word); parts != nil {
		return dataType{format: text}, "", parts[2], nil
	}
	for _, s := range orderSuffixes {
		if stem, has := strings.CutSuffix(word, s.suffix); has && dataTypes[stem].format < boolean && dataTypes[stem].registers > 0 {
			return dataTypes[stem], s.order, "", nil
		}
	}
	switch word {
	case "int", "integer", "signed", "long":
		return t, "", "", fmt.Errorf("%s has 16 bits for some authors and 32 for others; write int16 or int32", typed.Shorten(spelt))
	case "uint", "unsigned", "ulong":
		return t, "", "", fmt.Errorf("%s has 16 bits for some authors and 32 for others; write uint16 or uint32", typed.Shorten(spelt))
	}
	return t, "", "", fmt.Errorf("%s is not a type; write int16, uint16 or float16, the same with 32 or 64, bool or string", typed.Shorten(spelt))
}

// Only spellings that cannot mean another unit are here: mW and MW stay as typed.
var units = spellings(map[string]string{
	"v volt volts": "V", "a amp amps ampere amperes": "A", "w watt watts": "W", "kw": "kW", "wh": "Wh", "kwh kw/h kw·h": "kWh",
	"va": "VA", "kva": "kVA", "vah": "VAh", "kvah": "kVAh", "var": "var", "kvar": "kvar", "varh": "varh", "kvarh": "kvarh",
	"ah": "Ah", "hz hertz": "Hz", "℃ °c ºc degc celsius": "°C", "℉ °f ºf degf": "°F", "pct percent": "%",
	"sec secs second seconds": "s", "degrees deg": "°", "ohm ohms": "Ω", "n/a na none - –": "",
})

func tidyUnit(unit string) string {
	if tidy, known := units[strings.ToLower(strings.ReplaceAll(unit, " ", ""))]; known {
		return tidy
	}
	return unit
}

// tidyText gives text that looks alike the same characters.
func tidyText(text string) string {
	visible := strings.Map(func(r rune) rune {
		if r == '\u200b' || r == '\ufeff' || r == '\u00ad' {
			return -1
		}
		return r
	}, text)
	return norm.NFC.String(strings.Join(strings.Fields(visible), " "))
}

var flags = spellings(map[string]bool{"true yes y on 1 10 x wahr ja vrai oui": true, "false no n off 0 00 falsch nein faux non": false})

func parseFlag(text string) (bool, error) {
	word := loose(text)
	if flag, known := flags[word]; (known && text != "10") || word == "" {
		return flag, nil
	}
	return false, fmt.Errorf("%s is not true or false", typed.Shorten(text))
}

// parseAccess reads a manual's access column, or a flag.
func parseAccess(text string) (writable, writeOnly bool, err error) {
	switch loose(text) {
	case "r", "ro", "read", "readonly":
		return false, false, nil
	case "rw", "wr", "readwrite":
		return true, false, nil
	case "w", "wo", "write", "writeonly":
		return true, true, nil
	}
	if writable, err = parseFlag(text); err != nil {
		err = fmt.Errorf("%s is not true or false, or R, RW or W", typed.Shorten(text))
	}
	return writable, false, err
}

func parseWhole(text string, least, most int) (int, error) {
	value, err := typed.Int(text)
	if err != nil {
		return 0, err
	}
	if n, ok := value.Int(); ok && int64(least) <= n && n <= int64(most) {
		return int(n), nil
	}
	return 0, fmt.Errorf("%s is not from %d to %d", typed.Shorten(text), least, most)
}

var bitRange = regexp.MustCompile(`^(\d{1,2})(?: ?(?:-|–|\.\.|:) ?(\d{1,2}))?$`)

// parseBits reads "3" or "4-7", in a value of this many bits.
func parseBits(text string, size int) (shift, width int, err error) {
	parts := bitRange.FindStringSubmatch(strings.TrimSuffix(text, ".0"))
	if parts == nil {
		return 0, 0, fmt.Errorf("%s is not a bit such as 3, or a run such as 4-7", typed.Shorten(text))
	}
	first, _ := strconv.Atoi(parts[1])
	last := first
	if parts[2] != "" {
		last, _ = strconv.Atoi(parts[2])
	}
	if max(first, last) >= size {
		return 0, 0, fmt.Errorf("the type has the bits 0 to %d", size-1)
	}
	return min(first, last), max(first, last) - min(first, last) + 1, nil
}
