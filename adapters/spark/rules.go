package spark

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/point"
)

// This file asks the owner's rules wherever a field is reached other than by its own set or get.

func (c *catalog) rules() point.Rules { return point.RulesOf(c.host) }

// included reports whether users may know of any part of the block.
func (c *catalog) included(b *block) bool {
	return slices.ContainsFunc(b.describe(c.dialect), c.rules().Includes)
}

func (c *catalog) checkIncluded(b *block) error {
	if !c.included(b) {
		return point.Errorf(point.CodeForbidden, "the block %s is left out by include or exclude in the device's configuration", b.name)
	}
	return nil
}

// blockFor returns the block that rules see in a stored one, which may not be running.
func (c *catalog) blockFor(stored codec.Block) *block {
	b := &block{id: stored.ID, typeID: stored.Type, layout: c.schema.Type(stored.Type)}
	switch running := c.byID[stored.ID]; {
	case running != nil && (stored.Type == 0 || stored.Type == running.typeID):
		return running
	case running != nil:
		b.name = running.name
	case stored.Name != "":
		b.name = cmp.Or(c.configured[b.id], point.CleanName(stored.Name))
	default:
		b.name = cmp.Or(c.configured[b.id], strconv.FormatUint(uint64(b.id), 10))
	}
	return b
}

// namedBlock returns the block that an action's argument names, unless it is left out.
func (c *catalog) namedBlock(name point.Value) (*block, error) {
	id, err := c.idOf(name.String())
	if err != nil {
		return nil, wire.Invalid(err)
	}
	b := c.blockFor(codec.Block{ID: id})
	return b, c.checkIncluded(b)
}

// showsRoute reports whether a point of the block may be shown.
func (c *catalog) showsRoute(b *block, route string) bool {
	points := b.describe(c.dialect)
	at := slices.IndexFunc(points, func(p point.Point) bool { return p.Path == b.name+"/"+route })
	return at < 0 || c.rules().Shows(points[at])
}

func (c *catalog) hiddenFields(b *block) (paths []record.Path) {
	for _, leaf := range b.leaves() {
		if !c.rules().Shows(b.pointOf(leaf)) {
			paths = append(paths, leaf.Path)
		}
	}
	return paths
}

func (c *catalog) hasSecret(b *block) bool {
	return slices.ContainsFunc(b.describe(c.dialect), func(p point.Point) bool { return c.rules().Includes(p) && !c.rules().Shows(p) })
}

// forbidden words a rule's refusal of an action as a whole.
func forbidden(what string, refusal error) error {
	if refusal == nil {
		return nil
	}
	return point.Errorf(point.CodeForbidden, "%s: %v", what, refusal)
}

// checkErase refuses to wipe a block that has a guarded setting.
func (c *catalog) checkErase(b *block) error {
	if err := c.checkIncluded(b); err != nil {
		return err
	}
	for _, p := range b.describe(c.dialect) {
		if !p.Writable {
			continue
		}
		err := c.rules().CheckWrite(p, point.Null())
		if merelyLeftOut := point.CodeOf(err) == point.CodeForbidden && !c.rules().Includes(p); err != nil && (!merelyLeftOut || !b.isUnset(p.Path[len(b.name)+1:])) {
			return forbidden("a rule guards the block "+b.name, err)
		}
	}
	return nil
}

// isUnset reports whether a field of a user block is known to hold nothing that erasing it would lose.
func (b *block) isUnset(route string) bool {
	if b.id < firstUserID || b.layout == nil || b.inactive() || b.unreadable || b.malformed() {
		return false
	}
	leaf := b.layout.Leaf(route)
	return leaf != nil && !leaf.Secret && !b.latest.Mask.Hides(leaf.Path) && settingsView.Read(leaf, b.latest.Content) == settingsView.Read(leaf, nil)
}

func (c *catalog) checkRename(b *block, name string) error {
	if c.configured[b.id] != "" {
		return nil // its paths stay
	}
	for _, p := range b.describe(c.dialect) {
		if err := c.rules().CheckMove(p, name+p.Path[len(b.name):]); err != nil {
			return err
		}
	}
	return nil
}

// possibleBlocks returns a new block under each name that it may get, since the
// device chooses the id if the request has none.
func (c *catalog) possibleBlocks(request codec.Block) (blocks []*block) {
	add := func(id uint32) {
		if request.ID = id; c.byID[id] == nil {
			blocks = append(blocks, c.blockFor(request))
		}
	}
	if request.ID != 0 {
		add(request.ID)
		return blocks
	}
	// The device takes the first free id, or counts on from the last that it gave.
	const freeIDs = 256
	for id := uint32(firstUserID); len(blocks) < freeIDs && (request.Name == "" || len(blocks) == 0); id++ {
		if c.configured[id] == "" {
			add(id)
		}
	}
	for id := range c.configured {
		add(id)
	}
	return blocks
}

// checkCreate checks every setting that a new block would hold. One that is left
// at zero need only be within its limits.
func (c *catalog) checkCreate(b *block, request codec.Block) error {
	if err := c.checkIncluded(b); err != nil {
		return err
	}
	view := schema.View{Links: c}
	for _, leaf := range b.leaves() {
		if !leaf.Writable {
			continue
		}
		value := view.Read(leaf, request.Content)
		err := c.rules().CheckWrite(b.pointOf(leaf), value)
		switch isZero := value == view.Read(leaf, nil); {
		case err != nil && !isZero:
			return err
		case point.CodeOf(err) == point.CodeInvalidValue:
			return fmt.Errorf("a new block starts from 0, so give %s a value within its limits: %w", leaf.Route, err)
		}
	}
	points := b.describe(c.dialect)
	if at := slices.IndexFunc(points, func(p point.Point) bool { return p.Path == b.name+"/"+routeGroups }); at >= 0 && request.Groups != firstGroup {
		return c.rules().CheckWrite(points[at], point.Int(int64(request.Groups)))
	}
	return nil
}

// invalidUnlessForbidden keeps a rule's refusal apart from a fault in the value.
func invalidUnlessForbidden(err error) error {
	if point.CodeOf(err) == point.CodeForbidden {
		return err
	}
	return wire.Invalid(err)
}
