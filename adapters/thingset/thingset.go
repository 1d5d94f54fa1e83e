// Package thingset is the adapter for ThingSet, the protocol of Libre Solar
// charge controllers and battery managers, from v0.2 to v0.6.
package thingset

import (
	"bytes"
	"context"
	"fmt"

	"edgebridge/point"
)

// Protocol describes ThingSet to the bridge.
func Protocol() point.Protocol {
	return point.Protocol{
		Name: "thingset", Baud: 115200,
		NewOptions: func() point.Options { return &options{} },
		Greetings:  [][]byte{[]byte("\n?/\n"), []byte("!info\n"), []byte(withChecksum("?/") + "\n"), []byte(shellCommand + "?/\n")},
		Recognise:  recognise,
	}
}

func recognise(heard []byte) bool {
	for line := range bytes.Lines(heard) {
		text, complete := bytes.CutSuffix(line, []byte("\n"))
		m, fault := decodeLine(withoutShellNoise(string(bytes.TrimSuffix(text, []byte("\r")))))
		if complete && fault == "" && (m.isResponse || m.payload.kind == kindObject) {
			return true
		}
	}
	return false
}

type options struct {
	Password point.Secret `yaml:"password,omitempty"`
	// Functions names the functions of a v0.2 device, which cannot list them.
	Functions []string `yaml:"functions,omitempty"`
}

func (o *options) Validate(point.Settings) (problems []point.Problem) {
	if err := checkText(o.Password.Reveal()); err != nil {
		problems = append(problems, point.Problem{Key: "options.password", Message: err.Error()})
	}
	for i, name := range o.Functions {
		if !requestable(name) {
			problems = append(problems, point.Problem{
				Key: fmt.Sprintf("options.functions[%d]", i), Message: "expected a function's bare name, such as Reset",
			})
		}
	}
	return problems
}

func (o *options) NewDriver(point.Settings) point.Driver {
	return &driver{options: o, fractional: map[string]bool{}}
}

type driver struct {
	options *options
	// fractional holds the items that looked whole at first and then were not, so
	// that their type stays float across reconnects.
	fractional map[string]bool
}

func (d *driver) Open(ctx context.Context, host point.Host) (point.Session, error) {
	s := &session{host: host, options: d.options, tree: newTree(host, d.fractional)}
	client, err := openText(ctx, host, s.tree)
	if err != nil {
		return nil, err
	}
	s.client = client
	s.tree.begin(client.version)
	return s, s.discover(ctx)
}

// version is a protocol version's minor number. Versions are mutually incompatible.
type version int

const (
	v02 version = iota + 2
	v03
	v04
	v05
	v06
)

func (v version) String() string { return fmt.Sprintf("v0.%d", int(v)) }

// prefixed reports whether the first letter of a name says what the object is.
func (v version) prefixed() bool { return v >= v05 }
