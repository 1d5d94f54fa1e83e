package thingset

import (
	"context"
	"math"
	"slices"
	"strings"
	"time"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// subsetReport is a report from v0.3 on. The firmware chooses its parts, so any may be nil.
type subsetReport struct {
	session                *session
	label                  string
	subset, enable, period *object
	periodUnit             time.Duration
}

// subsets returns each group of report settings, then the subsets that have none.
func (s *session) subsets() (found []reportSource) {
	s.tree.edit(func() {
		var bare []*object
		covered := map[*object]bool{}
		s.tree.root.walk(func(o *object) {
			switch {
			case o.isNodeRoot() || !o.requestable():
			case o.role == roleSubset:
				bare = append(bare, o)
			case o.role == roleGroup && isReporting(o.top().name):
				if report := s.reportOf(o); report.subset != nil || report.enable != nil || report.period != nil {
					found, covered[report.subset] = append(found, report), true
				}
			}
		})
		for _, subset := range bare {
			if !covered[subset] {
				found = append(found, subsetReport{session: s, label: subset.path, subset: subset})
			}
		}
	})
	return found
}

// reportOf reads a group such as _Reporting/mLive, whose path mirrors that of its source.
func (s *session) reportOf(settings *object) subsetReport {
	nodeRoot, v := settings.nodeRoot(), s.tree.version
	_, source, _ := strings.Cut(strings.TrimSuffix(settings.localPath(), "/_"), "/")
	report := subsetReport{session: s, label: strings.TrimPrefix(nodeRoot.path+"/"+source, "/")}
	if subset := nodeRoot.find(source); subset != nil && subset.role == roleSubset {
		report.subset = subset
	}
	for _, child := range settings.children {
		stem, unit := splitUnit(child.name, v)
		switch word := bareName(stem, v); {
		case child.role == roleSubset: // v0.3 keeps the members here
			report.subset = child
		case !child.point.Writable || child.point.Admin:
		case word == "enable" && child.point.Type == point.TypeBool:
			report.enable = child
		case (word == "period" || word == "interval") && timeUnits[unit] != 0 && child.point.Type.Numeric():
			report.period, report.periodUnit = child, timeUnits[unit]
		}
	}
	return report
}

func (r subsetReport) name() string { return r.label }

// switchedByPeriod reports whether a period of 0 is the only way to switch it off, as in v0.4.
func (r subsetReport) switchedByPeriod() bool {
	return r.enable == nil && r.period != nil && r.session.tree.version == codec.V04
}

func (r subsetReport) state(ctx context.Context) (state reportState, err error) {
	state.Name = r.label
	if r.enable != nil {
		on, err := r.session.readValue(ctx, r.enable)
		if err != nil {
			return state, err
		}
		state.Enabled = new(on.Bool())
	}
	if r.period != nil {
		held, err := r.session.readValue(ctx, r.period)
		if err != nil {
			return state, err
		}
		count, _ := held.Float()
		if state.Period = time.Duration(count * float64(r.periodUnit)).Round(time.Microsecond).String(); r.switchedByPeriod() {
			state.Enabled = new(count > 0)
		}
	}
	if r.subset != nil {
		state.Members, err = r.readMembers(ctx)
	}
	return state, err
}

func (r subsetReport) readMembers(ctx context.Context) ([]string, error) {
	err := r.session.readObject(ctx, r.subset)
	return r.knownMembers(), err
}

// knownMembers returns the paths of the members as they were last read.
func (r subsetReport) knownMembers() []string {
	var listed []codec.Value
	r.session.tree.edit(func() {
		for _, member := range r.subset.members {
			listed = append(listed, codec.Text(member))
		}
	})
	return r.session.memberPaths(r.subset.nodeRoot(), listed)
}

func (r subsetReport) apply(ctx context.Context, wanted reportSettings) error {
	period, err := r.periodValue(wanted)
	switch {
	case err != nil:
		return err
	case wanted.Enabled != nil && r.enable == nil && !r.switchedByPeriod():
		return point.Errorf(point.CodeUnsupported, "the device has no switch for %s", r.label)
	case wanted.Members != nil && r.subset == nil:
		return point.Errorf(point.CodeUnsupported, "%s is not a subset, so its members are fixed", r.label)
	case wanted.Members != nil:
		if err := r.replaceMembers(ctx, *wanted.Members); err != nil {
			return err
		}
	}
	if !period.IsNull() {
		if err := r.store(ctx, r.period, period); err != nil {
			return err
		}
	}
	if wanted.Enabled != nil && r.enable != nil {
		return r.store(ctx, r.enable, point.Bool(*wanted.Enabled))
	}
	return nil
}

// periodValue returns what to write to the period setting, or null.
func (r subsetReport) periodValue(wanted reportSettings) (point.Value, error) {
	byPeriod := wanted.Enabled != nil && r.switchedByPeriod()
	switch {
	case byPeriod && !*wanted.Enabled:
		return point.Int(0), nil
	case byPeriod && wanted.Period == 0:
		return point.Null(), point.Errorf(point.CodeInvalidValue, "%s is switched on by giving it a period", r.label)
	case wanted.Period == 0:
		return point.Null(), nil
	case r.period == nil:
		return point.Null(), point.Errorf(point.CodeUnsupported, "the device has no period setting for %s", r.label)
	}
	_, described := r.session.tree.lookUp(r.period.path)
	count := float64(wanted.Period) / float64(r.periodUnit)
	// Without _Metadata, take the widest setting that is usual: more would wrap round.
	highest := float64(math.MaxUint32)
	if described.Max != nil {
		highest = *described.Max
	}
	switch {
	case count > highest:
		return point.Null(), point.Errorf(point.CodeInvalidValue, "period: too long for %s", r.period.path)
	case wanted.Period%r.periodUnit == 0:
		return point.Int(int64(count)), nil
	case described.Type == point.TypeFloat:
		return point.Float(count), nil
	default:
		return point.Null(), point.Errorf(point.CodeInvalidValue, "period: the device counts in steps of %s", r.periodUnit)
	}
}

// store writes a setting only if it differs, because it may be kept in flash.
func (r subsetReport) store(ctx context.Context, item *object, value point.Value) error {
	held, err := r.session.readValue(ctx, item)
	if err != nil || sameSetting(held, value) {
		return err
	}
	outcome, err := r.session.Set(ctx, item.path, value)
	if err == nil && outcome.ReadBack && !sameSetting(outcome.Value, value) {
		if !r.session.shows(item) {
			return point.Errorf(point.CodeMismatch, "the device took the request but holds another value for %s", item.path)
		}
		return point.Errorf(point.CodeMismatch, "the device took %s for %s but now holds %s", value, item.path, outcome.Value)
	}
	return err
}

func sameSetting(held, wanted point.Value) bool {
	a, isNumber := held.Float()
	b, _ := wanted.Float()
	return held == wanted || isNumber && float32(a) == float32(b)
}

// replaceMembers removes before it adds, so that the report never outgrows both lists.
func (r subsetReport) replaceMembers(ctx context.Context, names []string) error {
	items, err := r.session.resolveMembers(r.subset.nodeRoot(), names)
	if err != nil {
		return err
	}
	held, err := r.readMembers(ctx)
	if err != nil || checkMembers(held, items) == nil {
		return err
	}
	// Until they are read back, values sent in member order cannot be matched to items.
	r.session.tree.edit(func() { r.subset.members = nil })
	editErr := r.editMembers(ctx, held, items)
	if editErr != nil && !refused(editErr) {
		return editErr
	}
	if held, err = r.readMembers(ctx); editErr != nil {
		return editErr
	} else if err != nil {
		return err
	}
	return checkMembers(held, items)
}

func (r subsetReport) editMembers(ctx context.Context, held []string, items []*object) error {
	for _, path := range held {
		if o, _ := r.session.tree.lookUp(path); o != nil && !slices.Contains(items, o) {
			if err := r.setMember(ctx, o, false); err != nil {
				return err
			}
		}
	}
	for _, item := range items {
		if !slices.Contains(held, item.path) {
			if err := r.setMember(ctx, item, true); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r subsetReport) setMember(ctx context.Context, item *object, wanted bool) error {
	s, member := r.session, item.name
	if !item.requestable() {
		return point.Errorf(point.CodeUnsupported, "no request can name %s", item.path)
	} else if s.tree.version.Prefixed() {
		member = item.localPath()
	}
	err := s.withLogin(ctx, r.subset, 0, func() error { return s.client.(treeClient).setMember(ctx, r.subset, member, wanted) })
	if err == nil {
		s.changesTaken++
	} else if statusOf(err) == codec.StatusNotAllowed {
		return point.Errorf(point.CodeUnsupported, "the firmware fixes the members of %s", r.label).WithDeviceCode(int(codec.StatusNotAllowed))
	}
	return err
}

// lostSettings looks at the members alone: the other settings are in flash.
func (r subsetReport) lostSettings(wanted reportSettings, _ time.Duration) reportSettings {
	if wanted.Members != nil {
		if items, err := r.session.resolveMembers(r.subset.nodeRoot(), *wanted.Members); err == nil && checkMembers(r.knownMembers(), items) != nil {
			return reportSettings{Members: wanted.Members}
		}
	}
	return reportSettings{}
}
