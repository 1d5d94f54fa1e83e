package spark

import (
	"context"
	"errors"
	"slices"

	"edgebridge/adapters/internal/action"
	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/point"
)

var errRestarting = errors.New("the device is restarting")

func enumArg(name string, options []string) point.Arg {
	return point.Arg{Name: name, Type: point.TypeEnum, Limits: point.Limits{Options: options}}
}

func (s *session) offeredActions() action.Table {
	var kinds []string
	for _, kind := range s.blocks.kinds() {
		kinds = append(kinds, kind.Name)
	}
	block := action.Text("block")
	actions := action.Table{
		{Name: "read_stored", Label: "Read a stored block", Args: []point.Arg{block}, Run: s.readStored},
		{Name: "list_stored", Label: "List stored blocks", Run: s.listStored},
		{Name: "list_compatible", Label: "List compatible blocks", Args: []point.Arg{enumArg("type", kinds)}, Run: s.listCompatible},
		{Name: "discover", Label: "Discover 1-Wire devices", Category: point.CategoryConfig, Admin: true, Run: s.discover},
		{Name: "create", Label: "Create a block", Admin: true, Args: s.createArgs(), Run: s.create},
		{Name: "delete", Label: "Delete a block", Admin: true, Args: []point.Arg{block}, Run: s.delete},
		{Name: "clear_blocks", Label: "Delete all blocks", Admin: true, Run: s.clearBlocks},
		{Name: "reboot", Label: "Reboot", Category: point.CategoryConfig, Admin: true, Run: s.restartBy(codec.OpReboot)},
		{Name: "factory_reset", Label: "Factory reset", Admin: true, Run: s.restartBy(codec.OpFactoryReset)},
		{Name: updateFirmware, Label: "Update the firmware", Admin: true, Args: []point.Arg{action.Text("file")}, Run: s.updateFirmware},
		{Name: "set_wifi", Label: "Join a Wi-Fi network", Admin: true, Args: s.wifiArgs(), Run: s.setWiFi},
	}
	if s.client.dialect != codec.Hex {
		actions = append(actions, action.Action{Name: "clear_wifi", Label: "Forget Wi-Fi networks", Admin: true, Run: s.clearWiFi})
	}
	if s.client.dialect == codec.Named {
		actions = append(actions, action.Action{Name: "rename", Label: "Rename a block", Admin: true, Args: []point.Arg{block, action.Text("name")}, Run: s.rename})
	}
	return actions
}

func (s *session) Call(ctx context.Context, path string, args point.Args) (point.Outcome, error) {
	if !s.actions.Has(path) {
		return point.Outcome{}, point.Errorf(point.CodeUnknownPoint, "this firmware has no action %s", path)
	}
	return s.actions.Call(ctx, path, args)
}

// call sends a request that must not be sent twice.
func (s *session) call(ctx context.Context, op codec.Op, block codec.Block) (codec.Reply, error) {
	reply, err := s.client.ask(ctx, op, block)
	if point.CodeOf(err) == point.CodeTimeout {
		err = point.Errorf(point.CodeTimeout, "%v, so the command may or may not have taken effect", err)
	}
	return reply, err
}

// endSession makes the bridge connect again, once the command has its result.
func (s *session) endSession(reason error) { s.host.Go(func(context.Context) error { return reason }) }

func (s *session) restartBy(op codec.Op) action.Run {
	return func(ctx context.Context, _ point.Args) (outcome point.Outcome, err error) {
		if _, err = s.call(ctx, op, codec.Block{}); errors.Is(err, errLostToReset) {
			outcome, err = point.Outcome{Acknowledged: new(false)}, nil
		}
		if err == nil {
			s.endSession(errRestarting)
		}
		return outcome, err
	}
}

func (s *session) clearWiFi(ctx context.Context, _ point.Args) (point.Outcome, error) {
	_, err := s.call(ctx, codec.OpClearWiFi, codec.Block{})
	return point.Outcome{}, err
}

func (s *session) wifiArgs() []point.Arg {
	args := []point.Arg{action.Text("ssid"), action.Text("password")}
	for _, name := range []string{"security", "cipher"} {
		args = append(args, action.Optional(enumArg(name, s.blocks.schema.Type(typeWiFi).Leaf(name).Limits().Options)))
	}
	return args
}

// setWiFi writes all Wi-Fi fields at once, because the device takes a network only together with its password.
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

func (s *session) summariseAll(blocks []codec.Block) point.Outcome {
	all := []summary{}
	for _, b := range blocks {
		all = append(all, s.summarise(b.ID))
	}
	return point.Outcome{Value: point.Marshal(all)}
}

func (s *session) summariseStored(stored codec.Block) summary {
	full, layout := s.summarise(stored.ID), s.blocks.schema.Type(stored.Type)
	full.Type = (&block{typeID: stored.Type, layout: layout}).typeName()
	if s.client.dialect == codec.Hex {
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
	reply, err := s.call(ctx, codec.OpReadStored, codec.Block{ID: id})
	if err != nil {
		return point.Outcome{}, err
	} else if len(reply.Blocks) != 1 {
		return point.Outcome{}, point.Errorf(point.CodeTimeout, "the device's answer does not hold the block")
	}
	return point.Outcome{Value: point.Marshal(s.summariseStored(reply.Blocks[0]))}, nil
}

func (s *session) listStored(ctx context.Context, _ point.Args) (point.Outcome, error) {
	reply, err := s.call(ctx, codec.OpListStored, codec.Block{})
	all := []summary{}
	for _, stored := range reply.Blocks {
		all = append(all, s.summariseStored(stored))
	}
	return point.Outcome{Value: point.Marshal(all)}, err
}

func (s *session) listCompatible(ctx context.Context, args point.Args) (point.Outcome, error) {
	kinds := s.blocks.kinds()
	wanted := kinds[slices.IndexFunc(kinds, func(kind schema.Named) bool { return kind.Name == args["type"].String() })].Number
	if s.client.dialect == codec.Hex {
		reply, err := s.call(ctx, codec.OpListCompatible, codec.Block{Type: wanted})
		return s.summariseAll(reply.Blocks), err
	}
	// Protobuf firmware has no such request, so look in the schema.
	var compatible []codec.Block
	for _, b := range s.blocks.sorted() {
		if b.layout != nil && b.layout.Is(wanted) {
			compatible = append(compatible, b.latest)
		}
	}
	return s.summariseAll(compatible), nil
}
