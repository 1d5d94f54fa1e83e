package thingset

import (
	"context"
	"errors"
	"math"
	"slices"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// errNoRequests is that of firmware built without ISO-TP, and of a node that is not there.
var errNoRequests = errors.New("the node does not answer requests")

// earlyClient speaks v0.3 to v0.5 on CAN: in text mode, but for the ids that their
// publications carry.
type earlyClient struct {
	*textClient
	// byListing means that the node cannot tell the id of a path.
	byListing bool
	listings  []idListing
}

// idListing is the children of a group whose own name the node does not tell.
type idListing struct {
	ids   codec.Value
	names []string
}

// probeEarly asks a node before v0.6 for the names at its root.
func probeEarly(ctx context.Context, link *canLink) (codec.Message, error) {
	m, err := link.try(ctx, []byte(versionProbes[0]), func(m codec.Message) bool { return !m.Unreadable })
	if point.CodeOf(err) == point.CodeTimeout {
		err = errNoRequests
	}
	return m, err
}

func openEarly(ctx context.Context, link *canLink) (client, codec.Version, error) {
	c := &earlyClient{textClient: &textClient{connection: link.binary.connection}}
	c.syncRequest = c.syncLine
	m, err := probeEarly(ctx, link)
	if errors.Is(err, errNoRequests) {
		c.outOfSync[""] = true
		m, err = probeEarly(ctx, link)
	}
	if err != nil {
		return nil, 0, err
	}
	switch c.version = versionOf(m); c.version {
	case codec.V03, codec.V04, codec.V05:
		return c, c.version, nil
	case codec.V06:
		return nil, 0, errors.New("the node speaks v0.6, so leave out options.can_version")
	default:
		return nil, 0, errors.New("the node's answer shows no version that is known on CAN")
	}
}

func (c *earlyClient) askBinary(ctx context.Context, message []byte) (codec.Value, error) {
	return c.roundTrip(ctx, request{frame: message})
}

func (c *earlyClient) fetchIDs(ctx context.Context, group *object) error {
	if !c.byListing {
		// Only a library that lacks this request calls it a bad one.
		if err := c.fetchIDsByPath(ctx, group); statusOf(err) != codec.StatusOtherBinaryMode || c.tree.hasIDs() {
			return err
		} else if err := c.listAllIDs(ctx); err != nil {
			return err
		}
	}
	var names []string
	for _, child := range c.tree.selectChildren(group, func(*object) bool { return true }) {
		names = append(names, child.name)
	}
	slices.Sort(names)
	fitting := slices.DeleteFunc(slices.Clone(c.listings), func(l idListing) bool {
		return !slices.Equal(slices.Sorted(slices.Values(l.names)), names)
	})
	// Groups with the same names, as the settings of two channels are, cannot be told apart.
	if len(fitting) != 1 || len(c.tree.selectObjects(c.tree.root, func(o *object) bool { return hasChildren(o, names) })) != 1 {
		return nil
	}
	return c.tree.setIDs(group, fitting[0].ids, fitting[0].names)
}

func hasChildren(o *object, names []string) bool {
	return len(o.children) == len(names) && !slices.ContainsFunc(names, func(name string) bool { return o.byName[name] == nil })
}

func (c *earlyClient) fetchIDsByPath(ctx context.Context, group *object) error {
	ids, names := codec.Array(), []string{}
	for _, item := range c.tree.selectChildren(group, func(o *object) bool { return o.role == roleItem && o.requestable() }) {
		message, err := codec.EarlyIDRequest(item.devicePath)
		if err != nil {
			return wire.Invalid(err)
		}
		id, err := c.askBinary(ctx, message)
		if _, isID := id.AsID(); err == nil && isID {
			ids.Children, names = append(ids.Children, id), append(names, item.name)
		} else if !refused(err) || mayPass(err) {
			return err
		}
	}
	return c.tree.setIDs(group, ids, names)
}

// listAllIDs tries every id that the vendor gives to groups, since v0.3 lists none at its root.
func (c *earlyClient) listAllIDs(ctx context.Context) error {
	var found []idListing
	for group := 1; group <= math.MaxUint8; group++ {
		askIDs, askNames := codec.EarlyListings(uint8(group))
		ids, err := c.askBinary(ctx, askIDs)
		if err == nil && ids.Kind == codec.KindArray && len(ids.Children) > 0 {
			var names codec.Value
			if names, err = c.askBinary(ctx, askNames); len(names.Strings()) == len(ids.Children) {
				found = append(found, idListing{ids, names.Strings()})
			}
		}
		if err != nil && !refused(err) {
			return err
		}
	}
	if c.byListing, c.listings = true, found; len(found) == 0 {
		c.host.Event(point.LogEvent("warning", onNode(c.tree.root, "the node does not tell its ids, so its publications are not used; its values come with each poll")))
	}
	return nil
}

func (c *earlyClient) nameOf(_ context.Context, id codec.ID) (string, error) {
	if o := c.tree.lookUpID(id); o != nil {
		return o.devicePath, nil
	}
	return "", point.Errorf(point.CodeRejected, "no item is known to have this id")
}
