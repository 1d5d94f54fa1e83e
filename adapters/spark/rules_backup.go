package spark

import (
	"slices"

	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/point"
)

// checkBackup refuses a backup that would show a hidden value. Leaving the value out
// instead would make a restore erase it.
func (c *catalog) checkBackup(b *block, content []byte) error {
	shown := []string{routeID, routeType, routeGroups, routeData}
	settings := portableSettings(b)
	for _, leaf := range b.leaves() {
		_, present := record.Last(content, leaf.Path[0])
		if present || b.id >= firstUserID && leaf.IsSetting() || slices.Contains(settings, leaf) {
			shown = append(shown, leaf.Route)
		}
	}
	for _, p := range b.describe(c.dialect) {
		if slices.Contains(shown, p.Path[len(b.name)+1:]) && !c.rules().Shows(p) {
			return backupWouldShow(p.Path)
		}
	}
	return nil
}

func backupWouldShow(path string) error {
	return point.Errorf(point.CodeForbidden, "a backup would show %s, which a rule in the device's configuration hides", path)
}

// checkRestore holds each user block to the rules of a create, and each changed
// system setting to those of a set.
func (s *session) checkRestore(plan *restorePlan) error {
	wanted := plan.wanted
	var links []schema.Link
	for _, b := range plan.system {
		changes := s.systemChanges(b)
		for _, leaf := range changes {
			if err := wanted.rules().CheckWrite(b.pointOf(leaf), schema.View{Links: wanted}.Read(leaf, b.latest.Content)); err != nil {
				return err
			}
		}
		changedLinks, _ := b.layout.Links(recordsOf(changes, b.latest.Content))
		links = append(links, changedLinks...)
	}
	anyUnknown := false
	for _, b := range plan.user {
		if err := wanted.checkCreate(b, b.latest); err != nil {
			return err
		}
		links, anyUnknown = append(links, b.links()...), anyUnknown || b.layout == nil
	}
	// A block of a type that is not known might drive any other.
	for _, b := range wanted.sorted() {
		if anyUnknown {
			links = append(links, schema.Link{Target: b.id, Drives: true})
		}
	}
	for _, link := range links {
		if err := wanted.CheckLink(link.Target, link.Drives); err != nil {
			return err
		}
	}
	return nil
}
