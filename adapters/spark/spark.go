// Package spark is the adapter for Brewblox Spark temperature controllers, in
// the hex protocol of firmware before 2022 and the protobuf one since.
package spark

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"edgebridge/adapters/spark/internal/cbox"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/point"
)

// Protocol describes the Spark to the bridge.
func Protocol() point.Protocol {
	return point.Protocol{
		Name: "spark", Baud: 115200, Port: 8332,
		NewOptions: func() point.Options { return &options{SetClock: true} },
		Greetings:  [][]byte{probe().Line},
		// Hex firmware reads any character as a digit, and applies a write whose CRC is bad.
		GreetFirst: true,
		Recognise:  recognise,
		Services:   []string{"_brewblox._tcp"},
	}
}

func recognise(heard []byte) bool {
	return slices.ContainsFunc([]string{"<" + cbox.HandshakePrefix, "<" + cbox.UpdaterPrompt, hexAnswerToProbe}, func(sign string) bool {
		return bytes.Contains(heard, []byte(sign))
	})
}

type options struct {
	// Names gives blocks their names, by id.
	Names    map[uint32]string `yaml:"names,omitempty"`
	SetClock bool              `yaml:"set_clock"`
	// FilesDir is the only folder from which firmware images are taken.
	FilesDir string `yaml:"files_dir,omitempty" path:"true"`
}

func (o *options) Validate(settings point.Settings) (problems []point.Problem) {
	if effect := map[int]string{14400: "its bootloader", 28800: "Wi-Fi setup mode"}[settings.Baud]; effect != "" {
		problems = append(problems, point.Problem{Key: "baud", Message: fmt.Sprintf(
			"opening the port at %d baud puts a Spark into %s, which stops temperature control; use 115200", settings.Baud, effect)})
	}
	owners := map[string]uint32{}
	for _, id := range slices.Sorted(maps.Keys(o.Names)) {
		name := o.Names[id]
		mistake := nameMistake(name)
		if other, taken := owners[name]; taken {
			mistake = fmt.Sprintf("block %d is already called %q", other, name)
		} else if id == 0 {
			mistake = "no block has the id 0"
		}
		if owners[name] = id; mistake != "" {
			problems = append(problems, point.Problem{Key: fmt.Sprintf("options.names.%d", id), Message: mistake})
		}
	}
	return problems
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

func (o *options) NewDriver(point.Settings) point.Driver { return &driver{options: o} }

type driver struct {
	options *options
	// secrets outlasts a session, because a serial link may deliver an echo to the next.
	secrets secrets
}

func (d *driver) Open(ctx context.Context, host point.Host) (point.Session, error) {
	client, err := connect(ctx, host, &d.secrets)
	if err != nil {
		return nil, err
	}
	types, err := schema.For(client.identity.ProtocolDate)
	if err != nil {
		return nil, err
	}
	s := &session{host: host, options: d.options, client: client, freshlyRead: true}
	s.blocks = newCatalog(host, types, client.dialect, d.options.Names)
	s.actions = s.offeredActions()
	for _, action := range s.actions {
		s.blocks.actions = append(s.blocks.actions, action.point())
	}
	return s, s.poll(ctx)
}
