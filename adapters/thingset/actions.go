package thingset

import (
	"context"
	"slices"

	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// action is one that the adapter adds to the device's own functions.
type action struct {
	point.Point
	run func(ctx context.Context, args point.Args) (point.Value, error)
}

func ownPoint(name, label, help string, args ...point.Arg) point.Point {
	return point.Point{Path: point.DeviceActions + "/" + name, Kind: point.KindAction, Category: point.CategoryInternal, Label: label, Help: help, Args: args}
}

func (s *session) ownActions() []action {
	actions := []action{
		{ownPoint("list_reports", "List reports", "Returns the subsets or publication channels, with their settings and members."), s.listReports},
		{ownPoint("set_report", "Set report", "Switches a subset or publication channel, or changes its period (such as 2s) or its members.",
			point.Arg{Name: "name", Type: point.TypeString}, point.Arg{Name: "enabled", Type: point.TypeBool, Optional: true},
			point.Arg{Name: "period", Type: point.TypeString, Optional: true}, point.Arg{Name: "members", Type: point.TypeJSON, Optional: true},
		), s.setReport},
		{ownPoint("read_log", "Read log", "Returns the names of a v0.2 device's logs, the length of one, or the entries with these indices.",
			point.Arg{Name: "name", Type: point.TypeString, Optional: true}, point.Arg{Name: "entries", Type: point.TypeJSON, Optional: true},
		), s.readLog},
	}
	if numbered, isBinary := s.client.(idClient); isBinary {
		actions = append(actions, action{
			ownPoint("name_of", "Name of an id", "Returns the name that the device gives for an object's id.",
				point.Arg{Name: "object_id", Type: point.TypeInt, Limits: point.Range(0, maxObjectID)}),
			func(ctx context.Context, args point.Args) (point.Value, error) {
				id, _ := args["object_id"].Uint()
				name, err := numbered.nameOf(ctx, objectID(id))
				return point.String(name), err
			},
		})
	}
	return actions
}

func (s *session) ownAction(path string) (action, bool) {
	for _, own := range s.ownActions() {
		if own.Path == path {
			return own, true
		}
	}
	return action{}, false
}

func (s *session) listReports(ctx context.Context, _ point.Args) (point.Value, error) {
	reports, err := s.reports(ctx)
	states := make([]reportState, len(reports))
	for i := 0; i < len(reports) && err == nil; i++ {
		states[i], err = reports[i].state(ctx)
	}
	return point.Marshal(states), err
}

func (s *session) setReport(ctx context.Context, args point.Args) (point.Value, error) {
	wanted, err := settingsFrom(args)
	if err != nil {
		return point.Null(), err
	}
	report, err := s.findReport(ctx, wanted.Name)
	if err != nil {
		return point.Null(), err
	}
	if err := report.apply(ctx, wanted); err != nil {
		return point.Null(), err
	}
	s.release(wanted)
	state, err := report.state(ctx)
	if point.CodeOf(err) != "" { // the change itself was confirmed
		return point.Null(), nil
	}
	return point.Marshal(state), err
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
		list, ok := parsePayload(members.String())
		if wanted.Members = new(list.strings()); !ok || list.kind != kindArray || len(*wanted.Members) != len(list.children) {
			return wanted, point.Errorf(point.CodeInvalidValue, "members: expected an array of paths")
		}
	}
	if wanted.empty() {
		return wanted, point.Errorf(point.CodeInvalidValue, "give enabled, period or members as well as the name")
	}
	return wanted, nil
}

func (s *session) readLog(ctx context.Context, args point.Args) (point.Value, error) {
	if s.tree.version != v02 {
		return point.Null(), point.Errorf(point.CodeUnsupported, "only v0.2 has the log function; later versions keep records, which are points")
	}
	payload, err := logRequest(args["name"], args["entries"])
	if err != nil {
		return point.Null(), err
	}
	answer, err := s.client.(legacyClient).request(ctx, functionLog, payload)
	s.tree.edit(func() { s.tree.nameKeys(&answer) })
	maskSecrets(&answer, false)
	return answer.value(), err
}

func logRequest(name, entries point.Value) (node, error) {
	switch {
	case name.IsNull() && entries.IsNull():
		return node{}, nil
	case name.IsNull():
		return node{}, point.Errorf(point.CodeInvalidValue, "entries needs the name of a log")
	}
	if _, err := literal(name, v02); err != nil || entries.IsNull() {
		return textNode(name.String()), err
	}
	indices, _, err := flatElements(entries)
	if err != nil || len(indices) == 0 || slices.ContainsFunc(indices, func(index point.Value) bool { _, ok := index.Uint(); return !ok }) {
		return node{}, point.Errorf(point.CodeInvalidValue, "entries: expected an index from 0, or an array of them")
	}
	wanted, _ := parsePayload(entries.String())
	return pairNode(name.String(), wanted), nil
}
