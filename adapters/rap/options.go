package rap

import (
	"time"

	"github.com/bmatcuk/doublestar/v4"

	"edgebridge/adapters/internal/optioncheck"
	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/point"
)

const (
	maxNodes          = 64
	maxCharacterDelay = 100 * time.Millisecond
)

const expectedNodeID = "expected a node id of up to 16 hex digits, such as 103000a11, or a phone number such as +18885551212"

type options struct {
	Login          string          `yaml:"login,omitempty" oneof:"user,oper,tech,syscfg,dlr,dist,root"`
	Password       point.Secret    `yaml:"password,omitempty"`
	Nodes          []nodeOptions   `yaml:"nodes,omitempty"`
	FindNodes      bool            `yaml:"find_nodes,omitempty"`
	Periodic       periodicOptions `yaml:"periodic,omitempty"`
	CharacterDelay time.Duration   `yaml:"character_delay,omitempty"`
	TaskIDs        bool            `yaml:"task_ids"`
}

type nodeOptions struct {
	Name     string        `yaml:"name"`
	ID       string        `yaml:"id"`
	Login    string        `yaml:"login,omitempty" oneof:"user,oper,tech,syscfg,dlr,dist,root"`
	Password point.Secret  `yaml:"password,omitempty"`
	Poll     time.Duration `yaml:"poll,omitempty"`
	Timeout  time.Duration `yaml:"timeout,omitempty"`
}

type periodicOptions struct {
	// Period is in the device's own unit, which the manual does not give.
	Period uint16   `yaml:"period,omitempty"`
	Points []string `yaml:"points,omitempty"`
}

func (p periodicOptions) covers(path string) bool {
	for _, pattern := range p.Points {
		if pattern == path || doublestar.MatchUnvalidated(pattern, path) {
			return true
		}
	}
	return false
}

func (o *options) Validate(point.Settings) []point.Problem {
	check := optioncheck.Options()
	checkLogin(check, o.Login, o.Password)
	check.Refuse(o.CharacterDelay < 0 || o.CharacterDelay > maxCharacterDelay, "character_delay", "expected 0 to %s, such as 5ms", maxCharacterDelay)
	check.Refuse(o.Periodic.Period == 0 && len(o.Periodic.Points) > 0, "periodic.period", "a period of at least 1 is needed, in the device's own unit")
	check.Refuse(o.Periodic.Period > 0 && len(o.Periodic.Points) == 0, "periodic.points", `name the points that the device is to send, or "**" for all`)
	for i, pattern := range o.Periodic.Points {
		check.Refuse(!doublestar.ValidatePattern(pattern), optioncheck.Index("periodic.points", i), "expected a path or a pattern such as aft/*")
	}
	check.Refuse(len(o.Nodes) > maxNodes, "nodes", "there are more nodes than the limit of %d", maxNodes)
	names, ids := map[string]bool{}, map[codec.NodeID]bool{}
	for i, n := range o.Nodes {
		item := check.Item("nodes", i)
		item.Refuse(n.Name != point.CleanName(n.Name) || n.Name == point.DeviceActions, "name", "expected a name for the node's topics, without /, + or #, such as aft")
		item.Refuse(names[n.Name], "name", "another node has this name")
		id, valid := codec.ParseTypedNodeID(n.ID)
		item.Refuse(!valid, "id", expectedNodeID)
		item.Refuse(valid && ids[id], "id", "another node has this id")
		names[n.Name], ids[id] = true, valid
		checkLogin(item, n.Login, n.Password)
		item.Refuse(n.Poll < 0, "poll", "must not be negative")
		item.Refuse(n.Timeout < 0, "timeout", "must not be negative")
	}
	return check.Problems()
}

func checkLogin(check optioncheck.Checker, level string, password point.Secret) {
	check.Refuse(level == "" && password != "", "login", "a password needs the level that it opens, such as oper")
	check.Refuse(level != "" && password == "", "password", "a login needs its password")
	check.Check("password", codec.CheckArgument(password.Reveal()))
}
