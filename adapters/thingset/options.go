package thingset

import (
	"maps"
	"slices"
	"time"

	"edgebridge/adapters/internal/optioncheck"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

const (
	modeText, modeBinary         = "text", "binary"
	framingEscaped, framingPlain = "escaped", "plain"
)

type options struct {
	Mode string `yaml:"mode" oneof:"text,binary"`
	// Framing is escaped if it is empty.
	Framing  string       `yaml:"framing,omitempty" oneof:"escaped,plain"`
	Password point.Secret `yaml:"password,omitempty"`
	// Functions names the functions of a v0.2 device, which cannot list them.
	Functions []string `yaml:"functions,omitempty"`
	// FunctionIDs does the same for binary mode, which calls them by id.
	FunctionIDs map[string]int   `yaml:"function_ids,omitempty"`
	Reports     []reportSettings `yaml:"reports,omitempty"`
	// Nodes, if given, are the only nodes behind a gateway, or on a CAN bus, that are mirrored.
	Nodes []nodeOptions `yaml:"nodes,omitempty"`
	// Node, if given, is the one node of a CAN bus that is the device.
	Node *string `yaml:"node,omitempty"`
	// CANVersion is that of the node's frames. It is v0.6 if it is empty.
	CANVersion string `yaml:"can_version,omitempty" oneof:"v0.2,v0.3,v0.4,v0.5,v0.6"`
}

// reportSettings say how a subset or publication channel should be. What is
// left out stays as the device has it.
type reportSettings struct {
	Name    string        `yaml:"name"`
	Enabled *bool         `yaml:"enabled,omitempty"`
	Period  time.Duration `yaml:"period,omitempty"`
	Members *[]string     `yaml:"members,omitempty"`
}

func (r reportSettings) empty() bool { return r.Enabled == nil && r.Period == 0 && r.Members == nil }

type nodeOptions struct {
	ID string `yaml:"id"`
	// Name stands for the id in paths.
	Name string `yaml:"name,omitempty"`
}

func (o *options) Validate(settings point.Settings) []point.Problem {
	check := optioncheck.Options()
	check.Check("password", codec.CheckText(o.Password.Reveal()))
	check.Refuse(o.Framing != "" && o.Mode != modeBinary, "framing", "applies only with mode: binary")
	o.validateCAN(check, settings)
	o.validateFunctions(check)
	o.validateReports(check, settings.Access)
	o.validateNodes(check)
	return check.Problems()
}

func (o *options) validateFunctions(check optioncheck.Checker) {
	const bareName = "expected a function's bare name, such as Reset"
	for i, name := range o.Functions {
		key := optioncheck.Index("functions", i)
		_, hasID := o.FunctionIDs[name]
		check.Refuse(!codec.Requestable(name), key, bareName)
		check.Refuse(o.Mode == modeBinary && !hasID, key, "binary mode calls a function by its id; write function_ids: {Reset: 0xE0}")
	}
	owners := map[int]string{}
	for _, name := range slices.Sorted(maps.Keys(o.FunctionIDs)) {
		key, id := "function_ids."+name, o.FunctionIDs[name]
		check.Refuse(!codec.Requestable(name), key, bareName)
		check.Refuse(id < 1 || id > codec.MaxID, key, "expected an id from 1 to 65535")
		check.Refuse(owners[id] != "", key, "has the same id as %s", owners[id])
		owners[id] = name
	}
}

func (o *options) validateReports(check optioncheck.Checker, access point.Access) {
	check.Refuse(len(o.Reports) > 0 && access == point.AccessReadOnly, "reports", "changes the device, which access: read-only forbids")
	for i, report := range o.Reports {
		key := optioncheck.Index("reports", i)
		repeated := slices.ContainsFunc(o.Reports[:i], func(other reportSettings) bool { return other.Name == report.Name })
		check.Refuse(report.Name == "", key+".name", "expected the name of a subset or channel, such as mLive or Serial_1s")
		check.Refuse(repeated, key+".name", "is already in the list")
		check.Refuse(report.Period < 0, key+".period", "must be above zero")
		check.Refuse(report.empty(), key, "changes nothing; give enabled, period or members")
	}
}

func (o *options) validateNodes(check optioncheck.Checker) {
	ids, names := map[string]bool{}, map[string]bool{point.DeviceActions: true}
	for i, entry := range o.Nodes {
		key := optioncheck.Index("nodes", i)
		check.Refuse(!codec.Requestable(entry.ID), key+".id", "expected a node id, such as C0FFEE0012345678")
		check.Refuse(ids[entry.ID], key+".id", "is already in the list")
		check.Refuse(entry.Name != "" && entry.Name != point.CleanName(entry.Name), key+".name", "may not hold /, + or #")
		check.Refuse(entry.Name != "" && names[entry.Name], key+".name", "is already taken")
		ids[entry.ID], names[entry.Name] = true, true
	}
}
