package spark

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"edgebridge/adapters/internal/optioncheck"
	"edgebridge/point"
)

type options struct {
	// Names gives blocks their names, by id.
	Names    map[uint32]string `yaml:"names,omitempty"`
	SetClock bool              `yaml:"set_clock"`
	// FilesDir is the only folder from which firmware images are taken.
	FilesDir string `yaml:"files_dir,omitempty" path:"true"`
}

func (o *options) Validate(settings point.Settings) []point.Problem {
	check := optioncheck.New()
	effect := map[int]string{14400: "its bootloader", 28800: "Wi-Fi setup mode"}[settings.Baud]
	check.Refuse(effect != "", "baud", "opening the port at %d baud puts a Spark into %s, which stops temperature control; use 115200", settings.Baud, effect)
	names, owners := check.At("options").At("names"), map[string]uint32{}
	for _, id := range slices.Sorted(maps.Keys(o.Names)) {
		name := o.Names[id]
		mistake := nameMistake(name)
		if other, taken := owners[name]; taken {
			mistake = fmt.Sprintf("block %d is already called %q", other, name)
		} else if id == 0 {
			mistake = "no block has the id 0"
		}
		owners[name] = id
		names.Refuse(mistake != "", fmt.Sprint(id), "%s", mistake)
	}
	return check.Problems()
}

// nameMistake says why a name does not suit a block, or returns "".
func nameMistake(name string) string {
	const longest = 64
	switch {
	case name == "" || len(name) > longest:
		return fmt.Sprintf("a block's name is 1 to %d bytes long", longest)
	case name != point.CleanName(name) || name != strings.TrimSpace(name):
		return "a block's name is part of a topic, so it cannot hold /, +, # or control characters, or start or end with a space"
	case name == point.DeviceActions || name == noLink:
		return fmt.Sprintf("the name %q is reserved", name)
	case looksLikeID(name):
		return "a name that is a number would be taken for a block's id"
	default:
		return ""
	}
}

func looksLikeID(name string) bool {
	_, err := strconv.ParseUint(name, 10, 32)
	return err == nil
}
