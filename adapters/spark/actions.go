package spark

import (
	"context"
	"errors"

	"edgebridge/adapters/internal/action"
	"edgebridge/adapters/spark/internal/codec"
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
		{Name: "read_stored", Reach: point.ReachChecked, Label: "Read a stored block", Args: []point.Arg{block}, Run: s.readStored},
		{Name: "list_stored", Reach: point.ReachChecked, Label: "List stored blocks", Run: s.listStored},
		{Name: "list_compatible", Reach: point.ReachChecked, Label: "List compatible blocks", Args: []point.Arg{enumArg("type", kinds)}, Run: s.listCompatible},
		{Name: "discover", Reach: point.ReachChecked, Label: "Discover 1-Wire devices", Category: point.CategoryConfig, Admin: true, Run: s.discover},
		{Name: "create", Reach: point.ReachChecked, Label: "Create a block", Admin: true, Args: s.createArgs(), Run: s.create},
		{Name: "delete", Reach: point.ReachChecked, Label: "Delete a block", Admin: true, Args: []point.Arg{block}, Run: s.delete},
		{Name: "clear_blocks", Reach: point.ReachChecked, Label: "Delete all blocks", Admin: true, Run: s.clearBlocks},
		{Name: "backup", Reach: point.ReachChecked, Label: "Back up all blocks", Admin: true, Run: s.backup},
		{Name: restoreAction, Reach: point.ReachChecked, Label: "Restore a backup", Admin: true, Args: []point.Arg{{Name: "backup", Type: point.TypeJSON, NoNumbers: true}}, Run: s.restore},
		{Name: "reboot", Reach: point.ReachNone, Label: "Reboot", Category: point.CategoryConfig, Admin: true, Run: s.restartBy(codec.OpReboot)},
		{Name: "factory_reset", Reach: point.ReachAllSettings, Label: "Factory reset", Admin: true, Run: s.restartBy(codec.OpFactoryReset)},
		{Name: updateFirmware, Reach: point.ReachNone, Label: "Update the firmware", Admin: true, Args: []point.Arg{action.Text("file")}, Run: s.updateFirmware},
		{Name: "set_wifi", Reach: point.ReachChecked, Label: "Join a Wi-Fi network", Admin: true, Args: s.wifiArgs(), Run: s.setWiFi},
	}
	if s.client.dialect != codec.Hex {
		actions = append(actions, action.Action{Name: "clear_wifi", Reach: point.ReachChecked, Label: "Forget Wi-Fi networks", Admin: true, Run: s.clearWiFi})
	}
	if s.client.dialect == codec.Named {
		actions = append(actions, action.Action{Name: "rename", Reach: point.ReachChecked, Label: "Rename a block", Admin: true, Args: []point.Arg{block, action.Text("name")}, Run: s.rename})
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

func (s *session) wifiBlock() *block {
	for _, b := range s.blocks.sorted() {
		if b.typeID == typeWiFi {
			return b
		}
	}
	return nil
}

func (s *session) clearWiFi(ctx context.Context, _ point.Args) (point.Outcome, error) {
	if wifi := s.wifiBlock(); wifi != nil {
		if err := s.blocks.checkErase(wifi); err != nil {
			return point.Outcome{}, err
		}
	}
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
	wifi := s.wifiBlock()
	if wifi == nil {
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
		leaf := wifi.layout.Leaf(arg.Name)
		if err := s.blocks.rules().CheckWrite(wifi.pointOf(leaf), value); err != nil {
			return point.Outcome{}, err
		}
		change, err := s.editOf(leaf, value)
		if err != nil {
			return point.Outcome{}, point.Errorf(point.CodeInvalidValue, "%s: %v", arg.Name, err)
		}
		edits = append(edits, change)
	}
	return s.change(ctx, wifi, edits, readback{})
}
