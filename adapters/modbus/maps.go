package modbus

import (
	"cmp"
	"crypto/sha256"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"weak"

	"edgebridge/adapters/internal/optioncheck"
	"edgebridge/adapters/modbus/internal/regmap"
	"edgebridge/point"
)

// registerSet is a device's registers. It is never changed, so devices can share one.
type registerSet struct {
	registers []*regmap.Register
	byPath    map[string]*regmap.Register
	// unitID is the unit for which the sheet says that it is, if it does.
	unitID string
}

func newRegisterSet(registers []*regmap.Register) *registerSet {
	set := &registerSet{registers: registers, byPath: make(map[string]*regmap.Register, len(registers))}
	for _, r := range registers {
		set.byPath[r.Path] = r
	}
	return set
}

// sharedSets lets a fleet of devices with one map hold it once.
type sharedSets struct {
	mu   sync.Mutex
	sets map[setKey]weak.Pointer[registerSet]
}

type setKey struct {
	sheet         [sha256.Size]byte
	profile, gain string
	regmap.Defaults
}

func (s *sharedSets) get(key setKey, compile func() *registerSet) *registerSet {
	s.mu.Lock()
	defer s.mu.Unlock()
	set := s.sets[key].Value()
	if set == nil {
		maps.DeleteFunc(s.sets, func(_ setKey, held weak.Pointer[registerSet]) bool { return held.Value() == nil })
		set = compile()
		s.sets[key] = weak.Make(set)
	}
	return set
}

// mapFile is the content of the option "map": a sheet, or the rows of a YAML file.
type mapFile struct {
	sheet string
	rows  []regmap.Row
}

func (o *options) readMap(decode point.DecodeList) (file mapFile, err error) {
	if o.Map == "" {
		return file, nil
	}
	text, err := regmap.ReadFile(o.Map, o.Encoding)
	if err != nil || !slices.Contains([]string{".yaml", ".yml", ".json"}, strings.ToLower(filepath.Ext(o.Map))) {
		return mapFile{sheet: text}, err
	}
	lineOf, err := decode(o.Map, text, &file.rows)
	if err != nil {
		return file, err
	}
	for i := range file.rows {
		file.rows[i].Line = lineOf(optioncheck.Index("", i))
	}
	return file, nil
}

// ReadFiles keeps the registers in the options, so a reload restarts the device when
// its map has changed in meaning.
func (o *options) ReadFiles(decode point.DecodeList) (problems []point.Problem) {
	shared := o.shared
	o.shared = nil // options are compared
	if problems = o.checkDefaults(); len(problems) > 0 {
		return problems // every row would repeat the mistake
	}
	file, err := o.readMap(decode)
	if err != nil {
		return []point.Problem{{Key: "options.map", Message: err.Error()}}
	}
	compile := func() (set *registerSet) {
		set, problems = o.compile(file)
		return set
	}
	if shared == nil || file.rows != nil || len(o.Registers) > 0 || o.Map != "" && file.sheet == "" {
		o.own = compile()
	} else {
		o.own = shared.get(setKey{sha256.Sum256([]byte(file.sheet)), o.Profile, o.Gain, o.defaults()}, compile)
	}
	return problems
}

func (o *options) defaults() regmap.Defaults {
	return regmap.Defaults{Notation: o.Notation, Table: o.Table, Order: o.Order}
}

func (o *options) checkDefaults() []point.Problem {
	check := optioncheck.Options()
	if o.Encoding != "" {
		_, err := regmap.CodePage(o.Encoding)
		check.Check("encoding", err)
	}
	if o.Table != "" {
		_, err := regmap.ParseTable(o.Table)
		check.Check("table", err)
	}
	_, err := regmap.ParseOrder(o.Order)
	check.Check("order", err)
	return check.Problems()
}

// compile adds up the profile, the map and the registers. The set is nil if there are problems.
func (o *options) compile(file mapFile) (*registerSet, []point.Problem) {
	const fromProfile, fromMap, fromList = 0, 1, 2
	check := optioncheck.Options()
	check.Refuse(file.rows != nil && len(file.rows) == 0, "map", "%s has no rows", o.Map)
	check.Refuse(len(file.rows) > regmap.MaxRows, "map", "%s has more than %d rows", o.Map, regmap.MaxRows)
	check.Refuse(len(o.Registers) > regmap.MaxRows, "registers", "has more than %d rows", regmap.MaxRows)
	if len(check.Problems()) > 0 {
		return nil, check.Problems()
	}
	sources := []regmap.Source{fromMap: {Rows: file.rows, Defaults: o.defaults()}, fromList: {Rows: slices.Clone(o.Registers), Defaults: o.defaults()}}
	var inFile [fromMap + 1][]regmap.Mistake
	sources[fromProfile], inFile[fromProfile] = regmap.Profile(o.Profile)
	if o.Map != "" && file.rows == nil {
		sources[fromMap].Rows, inFile[fromMap] = regmap.ParseCSV(file.sheet, o.Gain)
	}
	for i := range sources[fromList].Rows {
		sources[fromList].Rows[i].Line = i
	}
	registers, mistakes := regmap.Compile(sources...)
	for _, m := range mistakes {
		if m.Source == fromList {
			check.Item("registers", m.Line).Refuse(true, m.Key, "%s", m.Message)
		} else {
			inFile[m.Source] = append(inFile[m.Source], m)
		}
	}
	check.Refuse(len(inFile[fromProfile]) > 0, "profile", "%s", regmap.Report(o.Profile, inFile[fromProfile]))
	check.Refuse(len(inFile[fromMap]) > 0, "map", "has mistakes:\n%s", regmap.Report(o.Map, inFile[fromMap]))
	if len(check.Problems()) > 0 {
		return nil, check.Problems()
	}
	set := newRegisterSet(registers)
	for _, row := range sources[fromMap].Rows {
		set.unitID = cmp.Or(set.unitID, row.UnitID)
	}
	return set, nil
}
