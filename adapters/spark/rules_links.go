package spark

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/point"
)

// This file keeps a command from letting one block drive or show another against its rules.

// The blocks that write values of their own, which users gave them, into their targets.
const typeProfile, typeSequence = "SetpointProfile", "Sequence"

var (
	// drivenRoutes are the fields that a block can change in the target of its link.
	drivenRoutes = []string{
		"storedSetting", "desiredSetting", "setting", "storedState", "desiredState", "state",
		"enabled", "settingEnabled", "start", "activeInstruction",
	}
	// copiedRoutes are the fields that a block can repeat from the target of its link.
	copiedRoutes = []string{"value", "setting", "state"}
)

// CheckLink implements [schema.LinkChecker].
func (c *catalog) CheckLink(id uint32, drives bool) error {
	return c.checkLinkTo(c.byID[id], drives, map[*block]bool{})
}

// checkLinkTo follows a driver that starts other drivers; seen ends a ring of them.
func (c *catalog) checkLinkTo(target *block, drives bool, seen map[*block]bool) error {
	if target == nil {
		return nil
	}
	if err := c.checkIncluded(target); err != nil {
		return err
	}
	for _, leaf := range target.leaves() {
		p := target.pointOf(leaf)
		if drives && slices.Contains(drivenRoutes, leaf.Route) {
			if err := c.rules().CheckWrite(p, point.Null()); err != nil {
				return forbidden("the link would let another block drive "+target.name, err)
			}
		}
		if slices.Contains(copiedRoutes, leaf.Route) && !c.rules().Shows(p) {
			return point.Errorf(point.CodeForbidden, "the link would show %s, which a rule in the device's configuration hides", p.Path)
		}
	}
	if !drives {
		return nil
	}
	return forbidden("the link would let another block start "+target.name, c.checkStart(target, seen))
}

// checkStart refuses to run a profile or sequence that would break the rules of a target.
func (c *catalog) checkStart(b *block, seen map[*block]bool) error {
	if seen[b] {
		return nil
	}
	seen[b] = true
	switch b.typeName() {
	case typeProfile:
		return c.checkProfile(b, b.latest.Content)
	case typeSequence:
		for _, link := range b.links() {
			if !link.Drives {
				continue
			}
			if err := c.checkLinkTo(c.byID[link.Target], true, seen); err != nil {
				return fmt.Errorf("%s has an instruction that is no longer allowed: %w", b.name, err)
			}
		}
	}
	return nil
}

// checkDriverSet holds a set of a linked profile or sequence to the rules of its targets.
// Stopping one is always allowed.
func (c *catalog) checkDriverSet(b *block, leaf *schema.Leaf, value point.Value, records []byte) error {
	switch {
	case leaf.Route == "enabled" && value.Bool(), leaf.Route == "start", leaf.Route == "activeInstruction", leaf.Route == "overrideState":
		return c.checkStart(b, map[*block]bool{})
	case leaf.Route == "points" && b.typeName() == typeProfile:
		return c.checkProfile(b, records)
	default:
		return nil
	}
}

// checkProfile holds the temperatures in content to the rules of the setpoint that the profile drives.
func (c *catalog) checkProfile(b *block, content []byte) error {
	view := schema.View{Links: c}
	targets := []*block{c.byName[view.Read(b.layout.Leaf("targetId"), b.latest.Content).String()]}
	if b.unreadable && len(b.latest.Content) == 0 {
		targets = c.sorted() // it may drive any
	}
	var steps []struct{ Temperature float64 }
	if err := json.Unmarshal(view.Read(b.layout.Leaf("points"), content).Bytes(), &steps); err != nil {
		return wire.Invalid(err)
	}
	for _, target := range targets {
		if target == nil || target.layout == nil || target.layout.Leaf("storedSetting") == nil {
			continue
		}
		for _, step := range steps {
			if err := c.rules().CheckWrite(target.pointOf(target.layout.Leaf("storedSetting")), point.Float(step.Temperature)); err != nil {
				return fmt.Errorf("the profile drives %s: %w", target.name, err)
			}
		}
	}
	return nil
}

// checkInheritedLinks refuses a new block that would become the target of a link which
// a deleted block left behind, unless that link could be set now.
func (s *session) checkInheritedLinks(ctx context.Context, request codec.Block, possible []*block) error {
	c := s.blocks
	if !slices.ContainsFunc(possible, func(b *block) bool { return c.checkLinkTo(b, true, map[*block]bool{}) != nil }) {
		return nil
	}
	// An inactive block has its links only in its stored form.
	stored, err := s.readRunningAndStored(ctx)
	if err != nil {
		return fmt.Errorf("nothing was changed: %w", err)
	}
	for _, holder := range c.sorted() {
		asStored := block{layout: holder.layout, latest: stored[holder.id]}
		for _, link := range append(asStored.links(), holder.links()...) {
			if link.Target < firstUserID || c.byID[link.Target] != nil || request.ID != 0 && request.ID != link.Target {
				continue
			}
			heir := request
			heir.ID = link.Target
			if err := c.checkLinkTo(c.blockFor(heir), link.Drives, map[*block]bool{}); err != nil {
				return fmt.Errorf("%s still links to the id %d, so clear that link or give another block_id: %w", holder.name, link.Target, err)
			}
		}
	}
	return nil
}

// holdsLink reports whether a field is a link that has this target already.
func (s *session) holdsLink(ctx context.Context, b *block, leaf *schema.Leaf, target point.Value) bool {
	if leaf.Kind != schema.KindLink || leaf.List {
		return false
	}
	unchecked := struct{ schema.Links }{s.blocks}
	records, err := leaf.Encode(string(target.AppendJSON(nil)), unchecked)
	return err == nil && s.refresh(ctx, b) == nil && s.hasTaken(b, leaf, edit{leaf.Path, records})
}
