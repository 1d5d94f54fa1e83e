package rap

import (
	"fmt"
	"time"

	"github.com/bmatcuk/doublestar/v4"

	"edgebridge/point"
)

const (
	maxNodes          = 64
	maxCharacterDelay = 100 * time.Millisecond
)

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

type problems []point.Problem

func (p *problems) addIf(wrong bool, key, message string) {
	if wrong {
		*p = append(*p, point.Problem{Key: key, Message: message})
	}
}

func (o *options) Validate(point.Settings) []point.Problem {
	var found problems
	found.checkLogin("options.", o.Login, o.Password)
	found.addIf(o.CharacterDelay < 0 || o.CharacterDelay > maxCharacterDelay, "options.character_delay", fmt.Sprintf("expected 0 to %s, such as 5ms", maxCharacterDelay))
	found.addIf(o.Periodic.Period == 0 && len(o.Periodic.Points) > 0, "options.periodic.period", "a period of at least 1 is needed, in the device's own unit")
	found.addIf(o.Periodic.Period > 0 && len(o.Periodic.Points) == 0, "options.periodic.points", `name the points that the device is to send, or "**" for all`)
	for i, pattern := range o.Periodic.Points {
		found.addIf(!doublestar.ValidatePattern(pattern), fmt.Sprintf("options.periodic.points[%d]", i), "expected a path or a pattern such as aft/*")
	}
	found.addIf(len(o.Nodes) > maxNodes, "options.nodes", fmt.Sprintf("there are more nodes than the limit of %d", maxNodes))
	names, ids := map[string]bool{}, map[nodeID]bool{}
	for i, n := range o.Nodes {
		key := fmt.Sprintf("options.nodes[%d].", i)
		found.addIf(n.Name != point.CleanName(n.Name) || n.Name == point.DeviceActions, key+"name", "expected a name for the node's topics, without /, + or #, such as aft")
		found.addIf(names[n.Name], key+"name", "another node has this name")
		id, valid := readTypedNodeID(n.ID)
		found.addIf(!valid, key+"id", expectedNodeID)
		found.addIf(valid && ids[id], key+"id", "another node has this id")
		names[n.Name], ids[id] = true, valid
		found.checkLogin(key, n.Login, n.Password)
		found.addIf(n.Poll < 0, key+"poll", "must not be negative")
		found.addIf(n.Timeout < 0, key+"timeout", "must not be negative")
	}
	return found
}

func (p *problems) checkLogin(key, level string, password point.Secret) {
	p.addIf(level == "" && password != "", key+"login", "a password needs the level that it opens, such as oper")
	p.addIf(level != "" && password == "", key+"password", "a login needs its password")
	if err := checkArgument(password.Reveal()); err != nil {
		p.addIf(true, key+"password", err.Error())
	}
}
