package thingset

import (
	"context"
	"slices"
	"strings"
	"time"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/internal/base/suggest"
	"edgebridge/point"
)

// reportSource is something that a device can send unasked: a publication
// channel in v0.2, a subset or group later.
type reportSource interface {
	name() string
	state(ctx context.Context) (reportState, error)
	// apply checks all of wanted before it changes anything.
	apply(ctx context.Context, wanted reportSettings) error
	// included, shown and checkRules apply the owner's rules to commands.
	included() bool
	shown(state reportState) reportState
	checkRules(wanted reportSettings) error
	// lostSettings returns the part of wanted that a restart seems to have undone,
	// given how long the device has sent no report.
	lostSettings(wanted reportSettings, silence time.Duration) reportSettings
}

// reportState leaves out what the device does not tell.
type reportState struct {
	Name    string   `json:"name"`
	Enabled *bool    `json:"enabled,omitempty"`
	Period  string   `json:"period,omitempty"`
	Members []string `json:"members,omitzero"`
}

// timeUnits are those in the names of channels and of period settings.
var timeUnits = map[string]time.Duration{"ms": time.Millisecond, "s": time.Second, "min": time.Minute, "h": time.Hour}

func (s *session) reports(ctx context.Context) ([]reportSource, error) {
	if s.tree.version == codec.V02 {
		return s.channels(ctx)
	}
	return s.subsets(), nil
}

func (s *session) findReport(ctx context.Context, name string) (reportSource, error) {
	reports, err := s.reports(ctx)
	if err != nil {
		return nil, err
	} else if len(reports) == 0 {
		return nil, point.Errorf(point.CodeUnsupported, "the device has no reports")
	}
	var names []string
	for _, report := range reports {
		if report.name() == name {
			return report, nil
		} else if report.included() {
			names = append(names, report.name())
		}
	}
	return nil, point.Errorf(point.CodeInvalidValue, "the device has no report %.60q; it has %s%s", name, strings.Join(names, ", "), suggest.Hint(name, names))
}

// resolveMembers finds the items that a user names for a report of one node.
func (s *session) resolveMembers(nodeRoot *object, names []string) (items []*object, err error) {
	s.tree.edit(func() {
		for _, name := range names {
			item := s.tree.byPath[name]
			if item == nil || item.nodeRoot() != nodeRoot {
				item = s.tree.memberNamed(nodeRoot, name)
			}
			switch {
			case item == nil || item.role != roleItem && item.role != roleRecords || item.inRecord() || !item.requestable():
				err = point.Errorf(point.CodeInvalidValue, "members: %.60q is not the path of one item", name)
				return
			case item.point.Secret:
				err = point.Errorf(point.CodeInvalidValue, "members: %s is a secret, and reports go out on every interface", item.path)
				return
			case !slices.Contains(items, item):
				items = append(items, item)
			}
		}
	})
	return items, err
}

// memberNamed returns the one object of a node whose path is or ends in name, or
// nil. Before v0.6 a device lists members by their last one or two names.
func (t *tree) memberNamed(nodeRoot *object, name string) (found *object) {
	if exact := nodeRoot.find(name); exact != nil && name != "" {
		return exact
	}
	for _, o := range t.byBareName[name[strings.LastIndexByte(name, '/')+1:]] {
		if o.nodeRoot() == nodeRoot && !o.inRecord() && strings.HasSuffix(o.devicePath, "/"+name) {
			if found != nil {
				return nil
			}
			found = o
		}
	}
	return found
}

// memberPaths turns a device's list of members into the paths of points.
func (s *session) memberPaths(nodeRoot *object, members []codec.Value) []string {
	paths := make([]string, len(members))
	s.tree.edit(func() {
		for i, member := range members {
			o := s.tree.memberNamed(nodeRoot, member.Text())
			if id, isID := member.AsID(); isID {
				o = s.tree.objectOf(id)
			}
			if paths[i] = scalarOf(&member).String(); o != nil {
				paths[i] = o.path
			}
		}
	})
	return paths
}

// checkMembers compares the members read back with those asked for.
func checkMembers(held []string, wanted []*object) error {
	if len(held) != len(wanted) || slices.ContainsFunc(wanted, func(o *object) bool { return !slices.Contains(held, o.path) }) {
		return point.Errorf(point.CodeMismatch, "the device took the members but now holds [%s]", strings.Join(held, ", "))
	}
	return nil
}

// appliedReport is an entry of options.reports that the device has taken.
type appliedReport struct {
	source   reportSource
	nodeRoot *object
	wanted   reportSettings
	// reportCount is the tree's count of reports, unchanged since reportCountAt.
	reportCount   uint64
	reportCountAt time.Time
}

// applyReportOptions applies the entries for the device itself, or for one node.
// One that is refused is reported, and the others are still applied.
func (s *session) applyReportOptions(ctx context.Context, nodeRoot *object) error {
	s.appliedReports = slices.DeleteFunc(s.appliedReports, func(applied *appliedReport) bool { return applied.nodeRoot == nodeRoot })
	for _, wanted := range s.options.Reports {
		first, _, _ := strings.Cut(wanted.Name, "/")
		owner, _ := s.tree.lookUp(first)
		if owner == nil {
			owner = s.tree.root
		}
		// With these options, access is read-only only while the device may be the wrong one.
		if owner.nodeRoot() != nodeRoot || s.isReadOnly() {
			continue
		}
		err := s.setUp(ctx, reportFailure(wanted.Name), func(ctx context.Context) error {
			source, err := s.findReport(ctx, wanted.Name)
			if err == nil {
				err = source.apply(ctx, wanted)
			}
			if err == nil {
				s.appliedReports = append(s.appliedReports, &appliedReport{source: source, nodeRoot: nodeRoot, wanted: wanted, reportCountAt: time.Now()})
			}
			return err
		})
		if refused(err) {
			s.warn(reportFailure(wanted.Name), err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func reportFailure(name string) string { return "options.reports: " + name + " could not be set" }

// restoreReports applies again what devices hold only in RAM.
func (s *session) restoreReports(ctx context.Context) error {
	for _, applied := range s.appliedReports {
		if heard := s.tree.reports.Load(); heard != applied.reportCount {
			applied.reportCount, applied.reportCountAt = heard, time.Now()
		}
		lost := applied.source.lostSettings(applied.wanted, time.Since(applied.reportCountAt))
		failure := reportFailure(applied.wanted.Name)
		if lost.empty() || s.hasTask(failure) || applied.nodeRoot.remote != nil && !applied.nodeRoot.remote.reachable {
			continue
		}
		applied.reportCountAt = time.Now()
		if err := s.setUp(ctx, failure, func(ctx context.Context) error { return applied.source.apply(ctx, lost) }); refused(err) {
			s.warn(failure+" again", err)
			applied.wanted = reportSettings{}
		} else if err != nil {
			return err
		}
	}
	return nil
}

// overrideOptions stops restoring the options that a command has changed, until the next connect.
func (s *session) overrideOptions(changed reportSettings) {
	s.dropTask(reportFailure(changed.Name))
	for _, applied := range s.appliedReports {
		if applied.wanted.Name == changed.Name && changed.Enabled != nil {
			applied.wanted.Enabled = nil
		}
		if applied.wanted.Name == changed.Name && changed.Members != nil {
			applied.wanted.Members = nil
		}
	}
}
