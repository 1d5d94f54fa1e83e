package thingset

import (
	"context"
	"slices"
	"strings"
	"time"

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
	// forgotten returns the part of wanted that a restart seems to have undone,
	// given how long the device has sent no report.
	forgotten(wanted reportSettings, silence time.Duration) reportSettings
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
	if s.tree.version == v02 {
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
		if names = append(names, report.name()); report.name() == name {
			return report, nil
		}
	}
	return nil, point.Errorf(point.CodeInvalidValue, "the device has no report %.60q; it has %s%s", name, strings.Join(names, ", "), suggest.Hint(name, names))
}

// resolveMembers finds the items that a user names for a report of home.
func (s *session) resolveMembers(home *object, names []string) (items []*object, err error) {
	s.tree.edit(func() {
		for _, name := range names {
			item := s.tree.byPath[name]
			if item == nil || item.home() != home {
				item = s.tree.memberNamed(home, name)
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

// memberNamed returns the one object of home whose path is or ends in name, or
// nil. Before v0.6 a device lists members by their last one or two names.
func (t *tree) memberNamed(home *object, name string) (found *object) {
	if exact := home.find(name); exact != nil && name != "" {
		return exact
	}
	for _, o := range t.byBareName[name[strings.LastIndexByte(name, '/')+1:]] {
		if o.home() == home && !o.inRecord() && strings.HasSuffix(o.devicePath, "/"+name) {
			if found != nil {
				return nil
			}
			found = o
		}
	}
	return found
}

// memberPaths turns a device's list of members into the paths of points.
func (s *session) memberPaths(home *object, members []node) []string {
	paths := make([]string, len(members))
	s.tree.edit(func() {
		for i, member := range members {
			o := s.tree.memberNamed(home, member.text())
			if id, isID := member.asID(); isID {
				o = s.tree.objectOf(id)
			}
			if paths[i] = member.scalar.String(); o != nil {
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

// keptReport is an entry of options.reports that the device has taken.
type keptReport struct {
	source reportSource
	home   *object
	wanted reportSettings
	// heard is the tree's count of reports, as it has been since heardAt.
	heard   uint64
	heardAt time.Time
}

// applyReportOptions applies the entries for the device itself, or for one node.
// One that is refused costs only itself.
func (s *session) applyReportOptions(ctx context.Context, home *object) error {
	s.kept = slices.DeleteFunc(s.kept, func(kept *keptReport) bool { return kept.home == home })
	for _, wanted := range s.options.Reports {
		first, _, _ := strings.Cut(wanted.Name, "/")
		owner, _ := s.tree.lookUp(first)
		if owner == nil {
			owner = s.tree.root
		}
		if owner.home() != home {
			continue
		}
		source, err := s.findReport(ctx, wanted.Name)
		if err == nil {
			err = source.apply(ctx, wanted)
		}
		switch {
		case err == nil:
			s.kept = append(s.kept, &keptReport{source: source, home: home, wanted: wanted, heardAt: time.Now()})
		case refused(err):
			s.warn("options.reports: "+wanted.Name+" could not be set", err)
		default:
			return err
		}
	}
	return nil
}

// restoreReports applies again what devices hold only in RAM.
func (s *session) restoreReports(ctx context.Context) error {
	for _, kept := range s.kept {
		if heard := s.tree.reports.Load(); heard != kept.heard {
			kept.heard, kept.heardAt = heard, time.Now()
		}
		lost := kept.source.forgotten(kept.wanted, time.Since(kept.heardAt))
		if lost.empty() || kept.home.remote != nil && !kept.home.remote.reachable {
			continue
		}
		kept.heardAt = time.Now()
		if err := kept.source.apply(ctx, lost); refused(err) {
			s.warn("options.reports: "+kept.wanted.Name+" could not be set again", err)
			kept.wanted = reportSettings{}
		} else if err != nil {
			return err
		}
	}
	return nil
}

// release lets a command's settings stand against the options, until the next connect.
func (s *session) release(changed reportSettings) {
	for _, kept := range s.kept {
		if kept.wanted.Name == changed.Name && changed.Enabled != nil {
			kept.wanted.Enabled = nil
		}
		if kept.wanted.Name == changed.Name && changed.Members != nil {
			kept.wanted.Members = nil
		}
	}
}
