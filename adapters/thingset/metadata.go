package thingset

import (
	"context"
	"slices"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// fetchTypes asks a v0.6 device, or one node, for the types of the writable items
// that it has not yet been asked about. Not all can tell.
func (s *session) fetchTypes(ctx context.Context, nodeRoot *object) error {
	unasked := func() []*object {
		return s.tree.selectObjects(nodeRoot, func(o *object) bool { return o.point.Writable && !o.typeAsked && o.nodeRoot() == nodeRoot })
	}
	failure := onNode(nodeRoot, "the ranges of settings could not be read from _Metadata")
	if s.tree.version != codec.V06 || nodeRoot.lacksMetadata || s.hasTask(failure) || len(unasked()) == 0 {
		return nil
	}
	return s.setUp(ctx, failure, func(ctx context.Context) error {
		const itemsPerRequest = 6 // fits the usual buffers
		for items := range slices.Chunk(unasked(), itemsPerRequest) {
			if err := s.askTypes(ctx, items); err != nil || nodeRoot.lacksMetadata {
				return err
			}
		}
		return nil
	})
}

// askTypes halves a request that is too long for a shell or a buffer, or that one
// protected item spoils.
func (s *session) askTypes(ctx context.Context, items []*object) error {
	types, err := s.client.(treeClient).types(ctx, items)
	switch {
	case err != nil && (mayPass(err) || !refused(err)):
		return err
	case isNotFound(err) || point.CodeOf(err) == point.CodeUnsupported || err == nil && len(types) != len(items):
		items[0].nodeRoot().lacksMetadata = true
		return nil
	case err != nil && len(items) > 1:
		if err := s.askTypes(ctx, items[:len(items)/2]); err != nil {
			return err
		}
		return s.askTypes(ctx, items[len(items)/2:])
	}
	s.tree.edit(func() {
		for i, item := range items {
			if item.typeAsked = true; err == nil {
				item.applyType(types[i])
				s.tree.changed = true
			}
		}
	})
	return nil
}
