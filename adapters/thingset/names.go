package thingset

import (
	"regexp"
	"slices"
	"strings"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// prefixOf returns the letter that gives an object's kind from v0.5 on, as in
// "rVoltage_V" and "t_s", or 0 if the name has none.
func prefixOf(name string) byte {
	if len(name) < 2 || name[0] < 'a' || name[0] > 'z' || name[1] != '_' && (name[1] < 'A' || name[1] > 'Z') {
		return 0
	}
	return name[0]
}

var (
	knownUnit = regexp.MustCompile(`^(?:[numckMG]?(?:V|A|W|Wh|Ws|Ah|As|VA|var|J|Hz|Ohm|Pa|bar|s|m[23]?|s2|g|L|l|K|F|N|lx)|hPa|h|min|d|%|pct|deg[CF]?|rpm|ppm|dBm?|Bytes?|[kK]i?B)$`)
	anyWord   = regexp.MustCompile(`^[A-Za-z]+$`)
	spelling  = strings.NewReplacer("deg", "°", "pct", "%", "Ohm", "Ω", "2", "²", "3", "³")
)

// splitUnit takes the unit off a name: "rSpeed_m_s" gives "rSpeed" and "m/s".
func splitUnit(name string, v codec.Version) (stem, unit string) {
	parts := strings.Split(name, "_")
	// Before v0.5 a hyphen divides, as in mV-K.
	if last, divided := len(parts)-1, strings.Split(parts[len(parts)-1], "-"); last > 0 && !slices.ContainsFunc(divided, isNoUnit) {
		parts = append(parts[:last], divided...)
	}
	first := len(parts)
	for first > 1 && knownUnit.MatchString(parts[first-1]) {
		first--
	}
	// Later versions promise that whatever follows the underscore is a unit.
	if len(parts) == 2 && v.Prefixed() && anyWord.MatchString(parts[1]) {
		first = 1
	}
	symbols := parts[first:]
	for i, symbol := range symbols {
		if !knownUnit.MatchString(symbol) {
			continue
		}
		if rest, micro := strings.CutPrefix(symbol, "u"); micro {
			symbol = "μ" + rest
		}
		symbols[i] = spelling.Replace(symbol)
	}
	return strings.Join(parts[:first], "_"), strings.Join(symbols, "/")
}

func isNoUnit(word string) bool { return !knownUnit.MatchString(word) }

// isCountUnit reports whether whole readings in this unit are likely to be integers.
// A voltage or a temperature is a float however it is printed.
func isCountUnit(unit string) bool {
	return unit == "" || strings.HasSuffix(unit, "B") || strings.HasPrefix(unit, "Byte") ||
		slices.Contains([]string{"s", "ms", "μs", "ns", "min", "h", "d", "Wh", "Ws", "As"}, unit)
}

var quantities = map[string]string{"V": "voltage", "A": "current", "W": "power", "°C": "temperature", "Wh": "energy"}

// label makes words of an object's path: "Bat/rVoltage_V" and "output/Bat_V"
// both give "Bat voltage".
func label(o *object, v codec.Version) string {
	stem, unit := splitUnit(o.name, v)
	var words []string
	for group := o.parent; !group.isNodeRoot() && (v.Prefixed() || group.parent.parent != nil); group = group.parent {
		name := group.name
		if group.role == roleRecords {
			name, _, _ = strings.Cut(name, "_")
		}
		if !slices.Contains([]string{"Meas", "Conf", "Input", "Device"}, name) {
			words = append(plainWords(name, v), words...)
		}
	}
	if stem == "t" {
		stem = "Time"
	}
	words = append(words, plainWords(stem, v)...)
	if quantity := quantities[unit]; quantity != "" && !strings.Contains(strings.ToLower(stem), quantity[:4]) {
		words = append(words, quantity)
	}
	for i, word := range words {
		if i == 0 && word[0] < 0x80 {
			words[i] = strings.ToUpper(word[:1]) + word[1:]
		} else if word != strings.ToUpper(word) {
			words[i] = strings.ToLower(word)
		}
	}
	if nodeRoot := o.nodeRoot(); nodeRoot.path != "" {
		return nodeRoot.path + ": " + strings.Join(words, " ")
	}
	return strings.Join(words, " ")
}

func plainWords(name string, v codec.Version) []string {
	if v.Prefixed() && prefixOf(name) != 0 || strings.HasPrefix(name, "x-") {
		name = name[1:]
	}
	return point.Words(name)
}

// usage is what an item's name or group says about its use.
type usage struct {
	category        point.Category
	writable, admin bool
}

var (
	// legacyCategories are the groups of v0.2, which cannot list them.
	legacyCategories = []string{"info", "conf", "input", "output", "rec", "cal"}

	usageByGroup = map[string]usage{
		"info":  {category: point.CategoryDiagnostic},
		"conf":  {category: point.CategoryConfig, writable: true},
		"input": {writable: true},
		"rec":   {writable: true, admin: true},
		"cal":   {category: point.CategoryInternal, writable: true, admin: true},
		"dfu":   {category: point.CategoryInternal},
		"pub":   {category: point.CategoryInternal, writable: true},
		".pub":  {category: point.CategoryInternal, writable: true},
	}
	usageByPrefix = map[byte]usage{
		'c': {category: point.CategoryDiagnostic},
		'w': {writable: true},
		's': {category: point.CategoryConfig, writable: true},
		'p': {category: point.CategoryDiagnostic, writable: true, admin: true},
		't': {category: point.CategoryInternal, writable: true, admin: true},
		'z': {category: point.CategoryInternal, writable: true, admin: true},
		'o': {category: point.CategoryInternal},
	}
)

func usageOf(o *object, v codec.Version) usage {
	use := usageByPrefix[prefixOf(o.name)]
	switch {
	case o.role == roleSubset || o.inRecord():
		return usage{category: point.CategoryInternal}
	case o.role == roleRecords:
		return usage{category: point.CategoryDiagnostic}
	case !v.Prefixed():
		use = usageByGroup[o.top().name]
	case isReporting(o.top().name):
		use.category = point.CategoryInternal
	}
	use.writable = use.writable && o.requestable()
	return use
}

// isReporting reports whether a group at the root holds the settings of reports.
func isReporting(name string) bool {
	return slices.Contains([]string{"_Reporting", "_Pub", "_pub", ".pub", "pub"}, name)
}

func bareName(name string, v codec.Version) string {
	return strings.ToLower(strings.Join(plainWords(name, v), ""))
}

// neverAnswers reports whether a function restarts the device, which happens
// before its response would be sent.
func neverAnswers(name string, v codec.Version) bool {
	bare := bareName(name, v)
	return strings.HasPrefix(bare, "boot") || slices.Contains([]string{"reset", "reboot", "restart", "shutdown"}, bare)
}

const infoFirmware = "firmware_version"

var infoKeys = map[string]string{
	"manufacturer": "manufacturer", "devicetype": "model", "nodeid": point.InfoSerialNumber, "deviceid": point.InfoSerialNumber,
	"nodename": "name", "firmwareversion": infoFirmware, "hardwareversion": "hardware_version",
}

// infoKeyOf returns the part of the device's identity that an item's name stands for, or "".
func infoKeyOf(o *object, v codec.Version) string {
	if o.devicePath == "Device/cType" { // in another group it is the type of something else
		return "model"
	}
	return infoKeys[bareName(o.name, v)]
}

var parameterTypes = map[byte]point.Type{
	'n': point.TypeInt, 'i': point.TypeInt, 'f': point.TypeFloat, 'l': point.TypeBool, 'b': point.TypeBytes, 'u': point.TypeString,
}

func argumentOf(parameter string, isLogin bool) point.Arg {
	arg := point.Arg{Name: parameter, Type: parameterTypes[prefixOf(parameter)]}
	switch {
	case isLogin:
		arg.Type = point.TypeString
	case arg.Type == "":
		arg.Type = point.TypeJSON
	case parameter[0] == 'n':
		arg.Min = new(0.0)
	}
	if parameter == "id" || parameter == "value" {
		arg.Name += "_"
	}
	return arg
}
