package modbus

import (
	"slices"
	"strconv"
	"time"

	"edgebridge/adapters/internal/optioncheck"
	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/adapters/modbus/internal/regmap"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

const (
	framingTCP     = "tcp"
	framingRTU     = "rtu"
	profileSunSpec = "sunspec"
)

type options struct {
	UnitID  int    `yaml:"unit_id"`
	Framing string `yaml:"framing,omitempty" oneof:"tcp,rtu"`

	Profile   string       `yaml:"profile,omitempty" oneof:"sunspec,sdm120,sdm630,epever-tracer,xy-md02,waveshare-relay"`
	Map       string       `yaml:"map,omitempty" path:"true"`
	Registers []regmap.Row `yaml:"registers,omitempty"`

	Notation string `yaml:"notation,omitempty" oneof:"wire,modicon,from-1,hex"`
	Table    string `yaml:"table,omitempty"`
	Order    string `yaml:"order,omitempty"`
	Gain     string `yaml:"gain,omitempty" oneof:"divides,multiplies"`
	Encoding string `yaml:"encoding,omitempty"`

	MaxRegisters  int           `yaml:"max_registers"`
	MaxGap        int           `yaml:"max_gap,omitempty"`
	WriteFunction int           `yaml:"write_function,omitempty"`
	SunSpecBase   *int          `yaml:"sunspec_base,omitempty"`
	ConnectPause  time.Duration `yaml:"connect_pause,omitempty"`
	RequestPause  time.Duration `yaml:"request_pause,omitempty"`

	// own is the profile, the map and the registers together. shared is set until they are read.
	own    *registerSet
	shared *sharedSets
}

var (
	_ point.LineSharer = (*options)(nil)
	_ point.FileReader = (*options)(nil)
)

func (o *options) framing(settings point.Settings) string {
	if o.Framing != "" {
		return o.Framing
	} else if settings.Baud != 0 {
		return framingRTU
	}
	return framingTCP
}

func (o *options) usesSunSpec() bool {
	return o.Profile == profileSunSpec || o.Profile == "" && o.Map == "" && len(o.Registers) == 0
}

func (o *options) Station(settings point.Settings) point.Station {
	return point.Station{ID: strconv.Itoa(o.UnitID), IDKey: "options.unit_id", Mode: o.framing(settings), ModeKey: "options.framing"}
}

func (o *options) Validate(settings point.Settings) []point.Problem {
	check := optioncheck.Options()
	check.Refuse(o.UnitID < 0 || o.UnitID > 255, "unit_id", "must be from 0 to 255")
	check.Refuse(o.UnitID == 0 && o.framing(settings) == framingRTU, "unit_id", "0 is the broadcast of a serial line: every unit would take the writes, and none would answer")
	check.Refuse(o.MaxRegisters < 1 || o.MaxRegisters > codec.MaxReadRegisters, "max_registers", "must be from 1 to %d", codec.MaxReadRegisters)
	check.Refuse(o.MaxGap < 0 || o.MaxGap > codec.MaxReadRegisters, "max_gap", "must be from 0 to %d", codec.MaxReadRegisters)
	check.Refuse(!slices.Contains([]int{0, codec.WriteRegister, codec.WriteRegisters}, o.WriteFunction), "write_function", "must be 6 or 16; coils then get 5 or 15")
	check.Refuse(o.ConnectPause < 0 || o.ConnectPause > 10*time.Second, "connect_pause", "must be from 0s to 10s")
	check.Refuse(o.RequestPause < 0 || o.RequestPause > 10*time.Second, "request_pause", "must be from 0s to 10s")
	if o.SunSpecBase != nil {
		check.Refuse(*o.SunSpecBase < 0 || *o.SunSpecBase > 65532, "sunspec_base", "must be from 0 to 65532")
		check.Refuse(!o.usesSunSpec(), "sunspec_base", "has no effect beside a map; add profile: sunspec")
	}
	if o.own != nil && o.own.unitID != "" {
		named, _ := typed.Int(o.own.unitID)
		check.Refuse(named.String() != strconv.Itoa(o.UnitID), "unit_id", "is %d, but the map is for unit %s; correct it, or put # before the head of that column", o.UnitID, typed.Shorten(o.own.unitID))
	}
	unread := o.shared != nil && (o.Map != "" || len(o.Registers) > 0 || !o.usesSunSpec())
	check.Refuse(unread, "map", "has not been read; build the configuration with config.Load")
	return check.Problems()
}
