package spark

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/internal/base/suggest"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// noLink is the value of a link to no block.
const noLink = "none"

// catalog is the device's blocks, their names and their points.
type catalog struct {
	host       point.Host
	schema     *schema.Schema
	dialect    codec.Dialect
	configured map[uint32]string
	actions    []point.Point

	byID   map[uint32]*block
	byName map[string]*block
	names  point.Names
	// changed means that the points must be declared again.
	changed bool
}

func newCatalog(host point.Host, types *schema.Schema, dialect codec.Dialect, configured map[uint32]string) *catalog {
	c := &catalog{host: host, schema: types, dialect: dialect, configured: configured, byID: map[uint32]*block{}, byName: map[string]*block{}, changed: true}
	c.names.Claim("", noLink)
	for _, name := range configured {
		c.names.Claim("", name)
	}
	return c
}

// update stores blocks as they were read, and reports their values.
func (c *catalog) update(blocks ...codec.Block) { c.updateWith(nil, blocks) }

// updateWith is like update, but the blocks in failures could not be read and are reported as bad.
func (c *catalog) updateWith(failures map[uint32]error, blocks []codec.Block) {
	for _, seen := range blocks {
		b, typeID := c.byID[seen.ID], realType(c.dialect, seen)
		if b == nil || b.typeID != typeID || seen.Name != "" && seen.Name != b.deviceName {
			b = c.add(seen.ID, typeID, seen.Name)
		}
		failure := failures[seen.ID]
		if failure != nil && !b.unreadable {
			c.warnUnreadable(b, failure)
		}
		if b.setLatest(seen, failure != nil); b.malformed() {
			c.host.CountFault(point.FaultDecode)
		}
	}
	if c.changed {
		c.declare()
	}
	for _, seen := range blocks {
		c.host.Update(c.byID[seen.ID].read(c)...)
	}
}

func (c *catalog) add(id, typeID uint32, deviceName string) *block {
	c.remove(id)
	b := &block{id: id, typeID: typeID, layout: c.schema.Type(typeID), name: c.configured[id], deviceName: deviceName}
	switch {
	case b.name != "":
	case deviceName == "":
		b.name = strconv.FormatUint(uint64(id), 10)
	case looksLikeID(deviceName):
		b.name = c.names.Claim("", "_"+deviceName)
	default:
		b.name = c.names.Claim("", deviceName)
	}
	c.byID[id], c.byName[b.name], c.changed = b, b, true
	return b
}

func (c *catalog) remove(id uint32) {
	b := c.byID[id]
	if b == nil {
		return
	}
	if c.configured[id] == "" {
		c.names.Release(b.name)
	}
	delete(c.byID, id)
	delete(c.byName, b.name)
	c.changed = true
}

func (c *catalog) sorted() []*block {
	blocks := make([]*block, 0, len(c.byID))
	for _, id := range slices.Sorted(maps.Keys(c.byID)) {
		blocks = append(blocks, c.byID[id])
	}
	return blocks
}

func (c *catalog) declare() {
	var points []point.Point
	for _, b := range c.sorted() {
		points = append(points, b.points(c.dialect)...)
	}
	c.host.SetPoints(append(points, c.actions...))
	c.changed = false
}

// allNames returns a value that changes when a block comes, goes or is renamed.
func (c *catalog) allNames() point.Value { return point.Marshal(slices.Sorted(maps.Keys(c.byName))) }

// at returns the block of a point, and the rest of the point's path.
func (c *catalog) at(path string) (b *block, route string, err error) {
	name, route, _ := strings.Cut(path, "/")
	if b = c.byName[name]; b == nil {
		return nil, "", point.Errorf(point.CodeUnknownPoint, "the device no longer has the block %s", name)
	}
	return b, route, nil
}

// idOf reads a block's name, or the id of a block that need not be known.
func (c *catalog) idOf(name string) (uint32, error) {
	if b := c.byName[name]; b != nil {
		return b.id, nil
	}
	id, err := strconv.ParseUint(name, 10, 32)
	if err != nil || id == 0 || id > uint64(c.dialect.MaxID()) {
		return 0, c.noSuchBlock(name)
	}
	return uint32(id), nil
}

func (c *catalog) noSuchBlock(name string) error {
	known := slices.DeleteFunc(slices.Sorted(maps.Keys(c.byName)), func(name string) bool { return !c.included(c.byName[name]) })
	return fmt.Errorf("the device has no block %s%s", typed.Shorten(name), suggest.Hint(name, known))
}

// LinkName implements [schema.Links]. A link to a block that is gone shows its id.
func (c *catalog) LinkName(id uint32) string {
	if b := c.byID[id]; b != nil {
		return b.name
	} else if id == 0 {
		return noLink
	}
	return strconv.FormatUint(uint64(id), 10)
}

// LinkID implements [schema.Links]. It checks the target, because the firmware does not.
func (c *catalog) LinkID(name string, wanted uint32) (uint32, error) {
	if name == noLink || name == "" || name == "0" {
		return 0, nil
	}
	id, err := c.idOf(name)
	switch b := c.byID[id]; {
	case err != nil || b == nil:
		return 0, c.noSuchBlock(name)
	case wanted != 0 && b.layout != nil && !b.layout.Is(wanted):
		return 0, fmt.Errorf("%s is of the type %s, but the link needs %s", b.name, b.layout.Name, c.kindName(wanted))
	default:
		return id, nil
	}
}

// kinds returns all that a block can be: interfaces, then types.
func (c *catalog) kinds() []schema.Named {
	kinds := slices.Clone(c.schema.Interfaces)
	for _, t := range c.schema.Types {
		if !slices.ContainsFunc(kinds, func(kind schema.Named) bool { return kind.Name == t.Name }) {
			kinds = append(kinds, schema.Named{Number: t.ID, Name: t.Name})
		}
	}
	return kinds
}

func (c *catalog) kindName(id uint32) string {
	if at := slices.IndexFunc(c.schema.Interfaces, func(kind schema.Named) bool { return kind.Number == id }); at >= 0 {
		return c.schema.Interfaces[at].Name
	}
	return c.schema.Type(id).Name
}
