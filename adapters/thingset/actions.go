package thingset

import (
	"context"
	"slices"

	"edgebridge/adapters/internal/action"
	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

const setReportAction = "set_report"

// reportActions are those that a whole CAN bus has too.
func reportActions(list func(context.Context) ([]reportState, error), set func(context.Context, point.Args) (point.Value, error)) action.Table {
	listAsJSON := func(ctx context.Context, _ point.Args) (point.Value, error) {
		states, err := list(ctx)
		return point.Marshal(states), err
	}
	return action.Table{
		{
			Name: "list_reports", Reach: point.ReachChecked, Label: "List reports", Run: action.Returning(listAsJSON),
			Help: "Returns the subsets or publication channels, with their settings and members.",
		},
		{
			Name: setReportAction, Reach: point.ReachChecked, Label: "Set report", Run: action.Returning(set),
			Help: "Switches a subset or publication channel, or changes its period (such as 2s) or its members.",
			Args: []point.Arg{
				action.Text("name"), {Name: "enabled", Type: point.TypeBool, Optional: true},
				action.Optional(action.Text("period")), {Name: "members", Type: point.TypeJSON, Optional: true, NoNumbers: true},
			},
		},
	}
}

// ownActions are those that the adapter adds to the device's own functions.
func (s *session) ownActions() action.Table {
	actions := append(reportActions(s.reportStates, s.setReport), action.Action{
		Name: "read_log", Reach: point.ReachChecked, Label: "Read log", Run: action.Returning(s.readLog),
		Help: "Returns the names of a v0.2 device's logs, the length of one, or the entries with these indices.",
		Args: []point.Arg{action.Optional(action.Text("name")), {Name: "entries", Type: point.TypeJSON, Optional: true}},
	})
	if _, isBinary := s.client.(idClient); isBinary {
		actions = append(actions, action.Action{
			Name: "name_of", Reach: point.ReachNone, Label: "Name of an id", Run: action.Returning(s.nameOf),
			Help: "Returns the name that the device gives for an object's id.",
			Args: []point.Arg{{Name: "object_id", Type: point.TypeInt, Limits: point.Range(0, codec.MaxID)}},
		})
	}
	return actions
}

func (s *session) nameOf(ctx context.Context, args point.Args) (point.Value, error) {
	id, _ := args["object_id"].Uint()
	name, err := s.client.(idClient).nameOf(ctx, codec.ID(id))
	return point.String(name), err
}

func (s *session) reportStates(ctx context.Context) ([]reportState, error) {
	reports, err := s.reports(ctx)
	reports = slices.DeleteFunc(reports, func(report reportSource) bool { return !report.included() })
	states := make([]reportState, len(reports))
	for i := 0; i < len(reports) && err == nil; i++ {
		states[i], err = reports[i].state(ctx)
		states[i] = reports[i].shown(states[i])
	}
	return states, err
}

func (s *session) setReport(ctx context.Context, args point.Args) (point.Value, error) {
	wanted, err := settingsFrom(args)
	if err != nil {
		return point.Null(), err
	}
	report, err := s.findReport(ctx, wanted.Name)
	if err == nil {
		err = report.checkRules(wanted)
	}
	if err != nil {
		return point.Null(), err
	}
	taken := s.changesTaken
	if err := report.apply(ctx, wanted); refused(err) && point.CodeOf(err) != point.CodeMismatch && s.changesTaken > taken {
		partial := point.Errorf(point.CodeMismatch, "the device took only a part of the change: %v", err)
		if status := statusOf(err); status != 0 {
			partial = partial.WithDeviceCode(int(status))
		}
		return point.Null(), partial
	} else if err != nil {
		return point.Null(), err
	}
	s.overrideOptions(wanted)
	state, err := report.state(ctx)
	if point.CodeOf(err) != "" { // the change itself was confirmed
		return point.Null(), nil
	}
	return point.Marshal(report.shown(state)), err
}

func settingsFrom(args point.Args) (reportSettings, error) {
	wanted := reportSettings{Name: args["name"].String()}
	if enabled := args["enabled"]; !enabled.IsNull() {
		wanted.Enabled = new(enabled.Bool())
	}
	if period := args["period"]; !period.IsNull() {
		var err error
		if wanted.Period, err = typed.Duration(period.String()); err != nil || wanted.Period <= 0 {
			return wanted, point.Errorf(point.CodeInvalidValue, "period: expected a time above zero with its unit, such as 500ms or 2s")
		}
	}
	if members := args["members"]; !members.IsNull() {
		list, ok := codec.ParseJSON(members.String())
		if wanted.Members = new(list.Strings()); !ok || list.Kind != codec.KindArray || len(*wanted.Members) != len(list.Children) {
			return wanted, point.Errorf(point.CodeInvalidValue, "members: expected an array of paths")
		}
	}
	if wanted.empty() {
		return wanted, point.Errorf(point.CodeInvalidValue, "give enabled, period or members as well as the name")
	}
	return wanted, nil
}

func (s *session) readLog(ctx context.Context, args point.Args) (point.Value, error) {
	if s.tree.version != codec.V02 {
		return point.Null(), point.Errorf(point.CodeUnsupported, "only v0.2 has the log function; later versions keep records, which are points")
	}
	payload, err := logRequest(args["name"], args["entries"])
	if err != nil {
		return point.Null(), err
	}
	answer, err := s.client.(legacyClient).request(ctx, codec.FunctionLog, payload)
	s.tree.edit(func() { s.tree.nameKeys(&answer) })
	masker.Members(&answer, false)
	s.dropHidden(&answer)
	return valueOf(&answer), err
}

func logRequest(name, entries point.Value) (codec.Value, error) {
	switch {
	case name.IsNull() && entries.IsNull():
		return codec.Value{}, nil
	case name.IsNull():
		return codec.Value{}, point.Errorf(point.CodeInvalidValue, "entries needs the name of a log")
	}
	if _, err := codec.Literal(payloadOf(name), codec.V02); err != nil || entries.IsNull() {
		return codec.Text(name.String()), wire.Invalid(err)
	}
	wanted := payloadOf(entries)
	indices, err := wanted.Scalars()
	if err != nil || len(indices) == 0 || slices.ContainsFunc(indices, func(index codec.Value) bool { _, ok := index.Uint(); return !ok }) {
		return codec.Value{}, point.Errorf(point.CodeInvalidValue, "entries: expected an index from 0, or an array of them")
	}
	return codec.Pair(name.String(), wanted), nil
}
