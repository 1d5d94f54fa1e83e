package spark

import (
	"context"
	"errors"
	"slices"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/spark/internal/cbox"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/point"
)

var errRestarting = errors.New("the device is restarting")

// action is something that the device can be asked to do.
type action struct {
	name, label string
	admin       bool
	args        []point.Arg
	run         func(ctx context.Context, args point.Args) (point.Outcome, error)
}

func (a action) path() string { return point.DeviceActions + "/" + a.name }

func (a action) point() point.Point {
	p := point.Point{Path: a.path(), Kind: point.KindAction, Label: a.label, Category: point.CategoryInternal, Admin: a.admin, Args: a.args}
	if a.name == "reboot" || a.name == "discover" {
		p.Category = point.CategoryConfig
	}
	return p
}

func textArg(name string) point.Arg { return point.Arg{Name: name, Type: point.TypeString} }

func enumArg(name string, options []string) point.Arg {
	return point.Arg{Name: name, Type: point.TypeEnum, Limits: point.Limits{Options: options}}
}

func (s *session) offeredActions() []action {
	var kinds []string
	for _, kind := range s.blocks.kinds() {
		kinds = append(kinds, kind.Name)
	}
	const admin, harmless = true, false
	actions := []action{
		{"read_stored", "Read a stored block", harmless, []point.Arg{textArg("block")}, s.readStored},
		{"list_stored", "List stored blocks", harmless, nil, s.listStored},
		{"list_compatible", "List compatible blocks", harmless, []point.Arg{enumArg("type", kinds)}, s.listCompatible},
		{"discover", "Discover 1-Wire devices", admin, nil, s.discover},
		{"create", "Create a block", admin, s.createArgs(), s.create},
		{"delete", "Delete a block", admin, []point.Arg{textArg("block")}, s.delete},
		{"clear_blocks", "Delete all blocks", admin, nil, s.clearBlocks},
		{"reboot", "Reboot", admin, nil, s.restartBy(cbox.OpReboot)},
		{"factory_reset", "Factory reset", admin, nil, s.restartBy(cbox.OpFactoryReset)},
		{updateFirmware, "Update the firmware", admin, []point.Arg{textArg("file")}, s.updateFirmware},
		{"set_wifi", "Join a Wi-Fi network", admin, s.wifiArgs(), s.setWiFi},
	}
	if s.client.dialect != cbox.Hex {
		actions = append(actions, action{"clear_wifi", "Forget Wi-Fi networks", admin, nil, s.clearWiFi})
	}
	if s.client.dialect == cbox.Named {
		actions = append(actions, action{"rename", "Rename a block", admin, []point.Arg{textArg("block"), textArg("name")}, s.rename})
	}
	return actions
}

func (s *session) Call(ctx context.Context, path string, args point.Args) (point.Outcome, error) {
	at := slices.IndexFunc(s.actions, func(a action) bool { return a.path() == path })
	if at < 0 {
		return point.Outcome{}, point.Errorf(point.CodeUnknownPoint, "this firmware has no action %s", path)
	}
	return s.actions[at].run(ctx, args)
}

// call sends a request that must not be sent twice.
func (s *session) call(ctx context.Context, op cbox.Op, block cbox.Block) (cbox.Reply, error) {
	reply, err := s.client.ask(ctx, op, block)
	if point.CodeOf(err) == point.CodeTimeout {
		err = point.Errorf(point.CodeTimeout, "%v, so the command may or may not have taken effect", err)
	}
	return reply, err
}

// endSession makes the bridge connect again, once the command has its result.
func (s *session) endSession(reason error) { s.host.Go(func(context.Context) error { return reason }) }

func (s *session) restartBy(op cbox.Op) func(context.Context, point.Args) (point.Outcome, error) {
	return func(ctx context.Context, _ point.Args) (outcome point.Outcome, err error) {
		if _, err = s.call(ctx, op, cbox.Block{}); errors.Is(err, errLostToReset) {
			outcome, err = point.Outcome{Acknowledged: new(false)}, nil
		}
		if err == nil {
			s.endSession(errRestarting)
		}
		return outcome, err
	}
}

func (s *session) clearWiFi(ctx context.Context, _ point.Args) (point.Outcome, error) {
	_, err := s.call(ctx, cbox.OpClearWiFi, cbox.Block{})
	return point.Outcome{}, err
}

func (s *session) wifiArgs() []point.Arg {
	args := []point.Arg{textArg("ssid"), textArg("password")}
	for _, name := range []string{"security", "cipher"} {
		arg := enumArg(name, s.blocks.schema.Type(typeWiFi).Leaf(name).Limits().Options)
		arg.Optional = true
		args = append(args, arg)
	}
	return args
}

// setWiFi exists because the device takes a network only together with its password.
func (s *session) setWiFi(ctx context.Context, args point.Args) (point.Outcome, error) {
	blocks := s.blocks.sorted()
	at := slices.IndexFunc(blocks, func(b *block) bool { return b.typeID == typeWiFi })
	if at < 0 {
		return point.Outcome{}, point.Errorf(point.CodeUnsupported, "this device has no Wi-Fi settings block")
	} else if args["ssid"].String() == "" || args["password"].String() == "" {
		return point.Outcome{}, point.Errorf(point.CodeInvalidValue, "the device ignores an empty ssid or password")
	}
	defaults := point.Args{"security": point.Enum("wpa2"), "cipher": point.Enum("not_set")}
	var edits []edit
	for _, arg := range s.wifiArgs() {
		value := args[arg.Name]
		if value.IsNull() {
			value = defaults[arg.Name]
		}
		change, err := s.editOf(blocks[at].layout.Leaf(arg.Name), value)
		if err != nil {
			return point.Outcome{}, point.Errorf(point.CodeInvalidValue, "%s: %v", arg.Name, err)
		}
		edits = append(edits, change)
	}
	return point.Outcome{}, s.change(ctx, blocks[at], edits)
}

// summary is a block in the result of an action.
type summary struct {
	Block   string `json:"block"`
	BlockID uint32 `json:"block_id"`
	Type    string `json:"type,omitempty"`
	Groups  *byte  `json:"groups,omitempty"`
	// Fields holds the settings of a known type, and Data the bytes of another.
	Fields point.Value `json:"fields,omitzero"`
	Data   []byte      `json:"data,omitempty"`
}

func (s *session) summarise(id uint32) summary {
	brief := summary{Block: s.blocks.LinkName(id), BlockID: id}
	if b := s.blocks.byID[id]; b != nil {
		brief.Type = b.typeName()
	}
	return brief
}

func (s *session) summariseAll(blocks []cbox.Block) point.Outcome {
	all := []summary{}
	for _, b := range blocks {
		all = append(all, s.summarise(b.ID))
	}
	return point.Outcome{Value: point.Marshal(all)}
}

func (s *session) summariseStored(stored cbox.Block) summary {
	full, layout := s.summarise(stored.ID), s.blocks.schema.Type(stored.Type)
	full.Type = (&block{typeID: stored.Type, layout: layout}).typeName()
	if s.client.dialect == cbox.Hex {
		full.Groups = &stored.Groups
	}
	if layout == nil {
		full.Data = stored.Content
	} else {
		full.Fields = schema.View{Links: s.blocks, SettingsOnly: true}.Object(layout, stored.Content)
	}
	return full
}

func (s *session) readStored(ctx context.Context, args point.Args) (point.Outcome, error) {
	id, err := s.blocks.idOf(args["block"].String())
	if err != nil {
		return point.Outcome{}, wire.Invalid(err)
	}
	reply, err := s.call(ctx, cbox.OpReadStored, cbox.Block{ID: id})
	if err != nil {
		return point.Outcome{}, err
	} else if len(reply.Blocks) != 1 {
		return point.Outcome{}, point.Errorf(point.CodeTimeout, "the device's answer does not hold the block")
	}
	return point.Outcome{Value: point.Marshal(s.summariseStored(reply.Blocks[0]))}, nil
}

func (s *session) listStored(ctx context.Context, _ point.Args) (point.Outcome, error) {
	reply, err := s.call(ctx, cbox.OpListStored, cbox.Block{})
	all := []summary{}
	for _, stored := range reply.Blocks {
		all = append(all, s.summariseStored(stored))
	}
	return point.Outcome{Value: point.Marshal(all)}, err
}

func (s *session) listCompatible(ctx context.Context, args point.Args) (point.Outcome, error) {
	kinds := s.blocks.kinds()
	wanted := kinds[slices.IndexFunc(kinds, func(kind schema.Named) bool { return kind.Name == args["type"].String() })].Number
	if s.client.dialect == cbox.Hex {
		reply, err := s.call(ctx, cbox.OpListCompatible, cbox.Block{Type: wanted})
		return s.summariseAll(reply.Blocks), err
	}
	// Protobuf firmware has no such request, so the schema answers.
	var compatible []cbox.Block
	for _, b := range s.blocks.sorted() {
		if b.layout != nil && b.layout.Is(wanted) {
			compatible = append(compatible, b.latest)
		}
	}
	return s.summariseAll(compatible), nil
}
