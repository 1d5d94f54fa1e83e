package bridge

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"edgebridge/config"
	"edgebridge/internal/base/suggest"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

// pointsSettle is how long a device that declares its own points is given to do so.
const pointsSettle = 5 * time.Second

// watchRules warns of rules that protect nothing, after the device has come
// online and after each change of its points or rules.
func (d *device) watchRules(ctx context.Context) {
	for wake.Pause(ctx, pointsSettle) == nil {
		d.mu.Lock()
		c, points := d.config.Load(), make([]*adjusted, len(d.order))
		for i, e := range d.order {
			points[i] = e.adjusted
		}
		d.mu.Unlock()
		d.setWarnings(append(c.Warnings(), idleRules(c, points)...))
		if d.rulesDue.Await(ctx, time.Time{}) != nil {
			return
		}
	}
}

func (d *device) setWarnings(warnings []string) {
	d.mu.Lock()
	known := d.warnings
	d.warnings = warnings
	d.mu.Unlock()
	for _, warning := range warnings {
		if !slices.Contains(known, warning) {
			d.warn(warning)
		}
	}
}

func (d *device) warn(warning string) {
	d.log.Warn(warning)
	event := point.LogEvent("warning", d.mask(warning))
	d.mu.Lock()
	defer d.mu.Unlock()
	event.Time = time.Now()
	d.tellEvent(event)
}

func idleRules(c *config.Device, points []*adjusted) (warnings []string) {
	paths := make([]string, len(points))
	for i, a := range points {
		paths[i] = a.declared.Path
	}
	slices.Sort(paths)
	checkPattern := func(key, pattern string, applies func(pattern, path string) bool) {
		if slices.ContainsFunc(paths, func(path string) bool { return applies(pattern, path) }) {
			return
		}
		if slices.ContainsFunc(points, func(a *adjusted) bool { return namesUnlisted(pattern, a.declared.Unlisted, applies) }) {
			return
		}
		hint := suggest.Hint(pattern, paths)
		if slices.ContainsFunc(paths, func(path string) bool { return strings.HasPrefix(path, pattern+"/") }) {
			hint = fmt.Sprintf("; for the whole group write %q", pattern+"/**")
		}
		warnings = append(warnings, fmt.Sprintf("the pattern %q under %s matches no point, so it has no effect%s", pattern, key, hint))
	}
	for _, pattern := range c.Include {
		checkPattern("include", pattern, covers)
	}
	for _, pattern := range c.Exclude {
		checkPattern("exclude", pattern, covers)
	}
	for i, rule := range c.Points {
		checkPattern("points", rule.Match, matches)
		matched := slices.DeleteFunc(slices.Clone(points), func(a *adjusted) bool { return !matches(rule.Match, a.declared.Path) })
		for _, key := range ruleKeys {
			if why := key.whyIdle(c, i, matched); why != "" {
				warnings = append(warnings, fmt.Sprintf("%s in the rule for %q cannot bind: %s", key.name, rule.Match, why))
			}
		}
	}
	warnings = append(warnings, readableRecords(points)...)
	for _, a := range points {
		if low, high := a.shown.Min, a.shown.Max; a.limited() && low != nil && high != nil && *low > *high {
			return append(warnings, fmt.Sprintf("the min of %s is above its max, so every set is refused", a.declared.Path))
		}
	}
	return warnings
}

// namesUnlisted reports whether a pattern is meant for members of a group that are not declared.
func namesUnlisted(pattern, group string, applies func(pattern, path string) bool) bool {
	return group != "" && !strings.HasPrefix(pattern, "**") && applies(pattern, group+"/"+lastName(pattern))
}

// readableRecords warns of a secret count whose records, numbered from 0 below it, are all shown.
func readableRecords(points []*adjusted) (warnings []string) {
	hidesAny := map[string]bool{}
	for _, a := range points {
		if count, _, isRecord := strings.Cut(a.declared.Path+"/", "/0/"); isRecord {
			hidesAny[count] = hidesAny[count] || a.hidden()
		}
	}
	for _, a := range points {
		if hides, hasRecords := hidesAny[a.declared.Path]; hasRecords && !hides && a.shown.Secret {
			warnings = append(warnings, fmt.Sprintf("the secret %s is only the count of its records; to hide them too write %q", a.declared.Path, a.declared.Path+"/**"))
		}
	}
	return warnings
}

// ruleKey is a key of a rule that may fail to bind a point.
type ruleKey struct {
	name  string
	given func(*config.Rule) bool
	// obstacle says why the key does nothing for the point, or returns "".
	obstacle func(*config.Device, *config.Rule, *adjusted) string
}

var ruleKeys = []ruleKey{
	{"min", func(r *config.Rule) bool { return r.Min != nil }, limitObstacle(func(l point.Limits) *float64 { return l.Min })},
	{"max", func(r *config.Rule) bool { return r.Max != nil }, limitObstacle(func(l point.Limits) *float64 { return l.Max })},
	{"scale", func(r *config.Rule) bool { return r.Scale != nil }, needs("holds no number", holdsNumbers)},
	{"offset", func(r *config.Rule) bool { return r.Offset != nil }, needs("holds no number", holdsNumbers)},
	{"deadband", func(r *config.Rule) bool { return r.Deadband != nil }, deadbandObstacle},
	{"min_interval", func(r *config.Rule) bool { return r.MinInterval != nil }, needs("has no state", hasState)},
	{"writable", func(r *config.Rule) bool { return r.Writable != nil }, writableObstacle},
	{"secret", func(r *config.Rule) bool { return r.Secret != nil }, secretObstacle},
}

// whyIdle explains a key of rule i that binds none of the points that the rule matches.
func (k ruleKey) whyIdle(c *config.Device, i int, matched []*adjusted) (why string) {
	if !k.given(&c.Points[i]) {
		return ""
	}
	for _, a := range slices.Backward(matched) {
		obstacle := k.obstacle(c, &c.Points[i], a)
		for _, later := range c.Points[i+1:] {
			if k.given(&later) && matches(later.Match, a.declared.Path) && (a.declared.Kind != point.KindAction || k.obstacle(c, &later, a) == "") {
				obstacle = fmt.Sprintf("gets its %s from the later rule for %q", k.name, later.Match)
			}
		}
		if obstacle == "" {
			return ""
		}
		why = a.declared.Path + " " + obstacle
	}
	return why
}

func needs(otherwise string, suits func(*point.Point) bool) func(*config.Device, *config.Rule, *adjusted) string {
	return func(_ *config.Device, _ *config.Rule, a *adjusted) string {
		if suits(&a.declared) {
			return ""
		}
		return otherwise
	}
}

func limitObstacle(bound func(point.Limits) *float64) func(*config.Device, *config.Rule, *adjusted) string {
	return func(_ *config.Device, rule *config.Rule, a *adjusted) string {
		isAction, wanted := a.declared.Kind == point.KindAction, bound(point.Limits{Min: rule.Min, Max: rule.Max})
		switch inForce := bound(a.shown.Limits); {
		case isAction && !slices.ContainsFunc(a.declared.Args, takesNumbers):
			return "takes no number"
		case isAction && !limitsApply(rule, &a.declared):
			return "is an action, which a rule must name without a wildcard"
		case isAction:
			return ""
		case !holdsNumbers(&a.declared):
			return "holds no number"
		case !a.declared.Writable && !a.settable:
			return "cannot be set, and readings are not limited"
		case a.declared.NoNumbers:
			return "is no list of plain numbers, so the limit only makes sets of it fail"
		case inForce != nil && *inForce != *wanted:
			return fmt.Sprintf("has the device's own limit of %s, which a rule cannot widen", point.Float(*inForce))
		default:
			return ""
		}
	}
}

func deadbandObstacle(c *config.Device, _ *config.Rule, a *adjusted) string {
	switch {
	case !a.declared.Type.Numeric():
		return "is not a single number"
	case c.Publish == "all":
		return "is published at every reading, because of publish: all"
	default:
		return ""
	}
}

func writableObstacle(c *config.Device, rule *config.Rule, a *adjusted) string {
	switch whole := a.declared.PartOf; {
	case *rule.Writable && a.declared.Kind != point.KindState && a.declared.Kind != point.KindAction:
		return "has no value to set"
	case !*rule.Writable && whole != "" && !adjust(point.Point{Path: whole}, c).guarded():
		return "is part of " + whole + ", which needs the rule instead"
	default:
		return ""
	}
}

func secretObstacle(c *config.Device, rule *config.Rule, a *adjusted) string {
	if whole := a.declared.PartOf; *rule.Secret && whole != "" && !adjust(point.Point{Path: whole}, c).hidden() {
		return "is part of " + whole + ", which needs the rule instead"
	}
	return ""
}
