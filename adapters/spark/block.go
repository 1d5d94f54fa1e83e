package spark

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/point"
)

// The points that a block has besides its fields.
const (
	routeID       = "blockId"
	routeType     = "blockType"
	routeGroups   = "groups"
	routeInactive = "inactive"
	routeData     = "data"
)

// firstUserID is the lowest id of a block that is not the firmware's own.
const firstUserID = 100

// block is what is known of one block on the device.
type block struct {
	id uint32
	// typeID is the real type, also while the block is inactive.
	typeID uint32
	// layout is nil if the type is unknown.
	layout *schema.Type
	// name is the first level of its points' paths; deviceName is the device's own, if any.
	name, deviceName string

	latest codec.Block
	// unreadable means that the device cannot send the block. latest is then out of date.
	unreadable bool
	// samples has one entry for each point, leaves first; stale means that latest has changed since they were decoded.
	samples []point.Sample
	stale   bool
}

func (b *block) inactive() bool {
	return b.latest.Type == codec.TypeInactive && b.typeID != codec.TypeInactive
}

func (b *block) leaves() []*schema.Leaf {
	if b.layout == nil {
		return nil
	}
	return b.layout.Leaves
}

func (b *block) links() (links []schema.Link) {
	if b.layout != nil {
		links, _ = b.layout.Links(b.latest.Content)
	}
	return links
}

func (b *block) typeName() string {
	if b.layout == nil {
		return strconv.Itoa(int(b.typeID))
	}
	return b.layout.Name
}

// realType returns a block's type, also if it is inactive and so sent as a placeholder.
func realType(dialect codec.Dialect, seen codec.Block) uint32 {
	if dialect != codec.Hex || seen.Type != codec.TypeInactive {
		return seen.Type
	}
	actual, _ := record.Last(seen.Content, 1)
	return uint32(actual.Bits)
}

func (b *block) setLatest(seen codec.Block, unreadable bool) {
	same := unreadable == b.unreadable &&
		seen.Type == b.latest.Type && seen.Groups == b.latest.Groups && bytes.Equal(seen.Content, b.latest.Content) && seen.Mask.Equal(b.latest.Mask)
	b.latest, b.unreadable, b.stale = seen, unreadable, b.stale || !same
}

// malformed reports whether the content is not the protobuf that its type promises.
func (b *block) malformed() bool { return b.layout != nil && !record.Valid(b.latest.Content) }

// infoKeys are the parts of the device's identity that SysInfo repeats, by route.
var infoKeys = map[string]string{
	"deviceId": "serial_number", "version": "firmware_version", "releaseDate": "firmware_date",
	"protocolVersion": "protocol_version", "protocolDate": "protocol_date", "platform": "platform",
}

// pointOf describes a field as far as rules look at it.
func (b *block) pointOf(leaf *schema.Leaf) point.Point { return leaf.Point(b.name, b.name) }

// describe returns the block's points, leaves first.
func (b *block) describe(dialect codec.Dialect) (points []point.Point) {
	label := b.name
	if looksLikeID(label) {
		label = fmt.Sprintf("%s %d", cmp.Or(b.layout, &schema.Type{Message: schema.Message{Name: "Block"}}).Name, b.id)
	}
	for _, leaf := range b.leaves() {
		p := leaf.Point(b.name, label)
		if b.layout.Name == "SysInfo" {
			p.InfoKey = infoKeys[leaf.Route]
		}
		points = append(points, p)
	}
	extra := func(route, what string, as point.Type) point.Point {
		return point.Point{Path: b.name + "/" + route, Kind: point.KindState, Type: as, Label: label + " " + what, Category: point.CategoryInternal}
	}
	points = append(points, extra(routeID, "block id", point.TypeInt), extra(routeType, "block type", point.TypeString))
	if b.layout == nil {
		points = append(points, extra(routeData, "raw data", point.TypeBytes))
	}
	if dialect == codec.Hex && b.id >= firstUserID && b.typeID != codec.TypeDeprecated {
		groups := extra(routeGroups, "groups", point.TypeInt)
		groups.Writable, groups.Admin, groups.Limits = true, true, point.Range(0, allUserGroups)
		groups.Help = "One bit for each group. The block runs only while one of its groups is active."
		points = append(points, groups, extra(routeInactive, "inactive", point.TypeBool))
	}
	return points
}

// points describes the block, and makes room for its samples.
func (b *block) points(dialect codec.Dialect) []point.Point {
	points := b.describe(dialect)
	b.samples, b.stale = slices.Grow(b.samples[:0], len(points)), true
	for _, p := range points {
		b.samples = append(b.samples, point.Sample{Path: p.Path})
	}
	return points
}

// read returns the values of all the block's points. Most blocks are the same
// from poll to poll, and are not decoded again.
func (b *block) read(links schema.Links) []point.Sample {
	if !b.stale {
		return b.samples
	}
	view, leaves, unreadable := schema.View{Links: links, Mask: b.latest.Mask}, b.leaves(), b.unreadable || b.inactive() || b.malformed()
	for i := range b.samples {
		switch sample := &b.samples[i]; {
		case i >= len(leaves):
			sample.Value = b.extraValue(sample.Path[len(b.name)+1:])
		case unreadable || leaves[i].Secret:
			sample.Value = point.Null()
		default:
			sample.Value = view.Read(leaves[i], b.latest.Content)
		}
	}
	b.stale = false
	return b.samples
}

func (b *block) extraValue(route string) point.Value {
	switch {
	case route == routeID:
		return point.Int(int64(b.id))
	case route == routeType:
		return point.String(b.typeName())
	case b.unreadable:
		return point.Null()
	case route == routeGroups:
		return point.Int(int64(b.latest.Groups))
	case route == routeInactive:
		return point.Bool(b.inactive())
	case b.inactive():
		return point.Null()
	default:
		return point.Bytes(b.latest.Content)
	}
}
