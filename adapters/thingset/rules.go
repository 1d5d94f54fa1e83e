package thingset

import (
	"slices"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// This file asks the owner's rules wherever an item is reached other than by its own set or get.

// pointOf returns what rules see of an object, also of one that is no point.
func (s *session) pointOf(o *object) point.Point {
	_, described := s.tree.lookUp(o.path)
	described.Path = o.path
	return described
}

// shows is true of a part that the report does not have.
func (s *session) shows(o *object) bool { return o == nil || point.RulesOf(s.host).Shows(s.pointOf(o)) }

// checkNewMembers keeps hidden items out of reports, which go out on every interface.
func (s *session) checkNewMembers(nodeRoot *object, wanted reportSettings) error {
	if wanted.Members == nil {
		return nil
	}
	items, err := s.resolveMembers(nodeRoot, *wanted.Members)
	for _, item := range items {
		if err == nil && !s.shows(item) {
			err = point.Errorf(point.CodeForbidden, "members: a rule in the device's configuration hides %s", item.path)
		}
	}
	return err
}

// A channel of v0.2 has no points, so rules bind only its members.
func (channel) included() bool                      { return true }
func (channel) shown(state reportState) reportState { return state }

func (c channel) checkRules(wanted reportSettings) error {
	return c.session.checkNewMembers(c.session.tree.root, wanted)
}

// included is false if the subset is left out, or all of the report's settings are.
func (r subsetReport) included() bool {
	includes := func(o *object) bool { return o != nil && point.RulesOf(r.session.host).Includes(r.session.pointOf(o)) }
	return (r.subset == nil || includes(r.subset)) && (r.enable == nil && r.period == nil || includes(r.enable) || includes(r.period))
}

func (r subsetReport) shown(state reportState) reportState {
	if !r.session.shows(r.period) {
		state.Period = ""
	}
	if !r.session.shows(r.enable) || r.switchedByPeriod() && !r.session.shows(r.period) {
		state.Enabled = nil
	}
	if !r.session.shows(r.subset) {
		state.Members = nil
	}
	return state
}

func (r subsetReport) checkRules(wanted reportSettings) error {
	if !r.included() {
		return point.Errorf(point.CodeForbidden, "the report %s is left out by include or exclude in the device's configuration", r.label)
	}
	s, rules := r.session, point.RulesOf(r.session.host)
	period, err := r.periodValue(wanted)
	if err == nil && !period.IsNull() {
		err = rules.CheckWrite(s.pointOf(r.period), period)
	}
	if err == nil && wanted.Enabled != nil && r.enable != nil {
		err = rules.CheckWrite(s.pointOf(r.enable), point.Bool(*wanted.Enabled))
	}
	if err == nil && wanted.Members != nil && r.subset != nil {
		if err = rules.CheckWrite(s.pointOf(r.subset), point.Null()); err == nil {
			err = s.checkNewMembers(r.subset.nodeRoot(), wanted)
		}
	}
	return err
}

// dropHidden removes from a log's entries the items that rules hide. Entries give
// bare names, so an item goes if any of that name is hidden.
func (s *session) dropHidden(entries *codec.Value) {
	entries.Children = slices.DeleteFunc(entries.Children, func(member codec.Value) bool {
		var namesakes []*object
		s.tree.edit(func() { namesakes = slices.Clone(s.tree.byBareName[member.Key]) })
		return slices.ContainsFunc(namesakes, func(o *object) bool { return !s.shows(o) })
	})
	for i := range entries.Children {
		s.dropHidden(&entries.Children[i])
	}
}
