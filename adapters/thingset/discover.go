package thingset

import (
	"context"
	"errors"
	"maps"
	"slices"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// discover reads all that the device has, and declares the points.
func (s *session) discover(ctx context.Context) error {
	t := s.tree
	if t.version == codec.V02 {
		t.edit(s.addLegacyObjects)
	}
	if err := s.discoverTree(ctx, t.root); err != nil {
		return err
	}
	if err := s.refreshIDs(ctx); err != nil {
		return err
	}
	if err := s.findNodes(ctx); err != nil {
		return err
	}
	for _, nodeRoot := range s.nodes() {
		if err := retry(func() error { return s.pollRemote(ctx, nodeRoot) }); err != nil && !refused(err) {
			return err
		}
	}
	if err := s.applyReportOptions(ctx, t.root); err != nil {
		return err
	}
	t.edit(func() { t.actions = s.ownActions().Points() })
	t.finishDiscovery()
	s.freshlyRead = true
	return nil
}

// discoverTree walks the tree of the device or of one node, and logs in there.
func (s *session) discoverTree(ctx context.Context, nodeRoot *object) error {
	if err := s.walk(ctx, nodeRoot); err != nil {
		return err
	}
	if nodeRoot.parent == nil {
		s.confirmIdentity()
	}
	if s.options.Password != "" {
		err := s.setUp(ctx, onNode(nodeRoot, "the login failed"), func(ctx context.Context) error {
			err := s.login(ctx, nodeRoot)
			if err == nil { // some objects are listed only after a login
				s.tree.edit(func() { nodeRoot.walk(func(o *object) { o.listed = false }) })
			}
			return err
		})
		if err != nil && !refused(err) {
			return err
		}
		if err := s.walk(ctx, nodeRoot); err != nil {
			return err
		}
	}
	return s.fetchTypes(ctx, nodeRoot)
}

// confirmIdentity lets the bridge check the serial number before a password or a
// setting is sent. It gives read-only access while it waits for that number.
func (s *session) confirmIdentity() {
	if s.isReadOnly() && (s.options.Password != "" || len(s.options.Reports) > 0) {
		s.tree.edit(func() { s.host.SetInfo(s.tree.info) })
	}
}

func (s *session) isReadOnly() bool { return s.host.Settings().Access == point.AccessReadOnly }

// hasNoPoints reports whether a failure to read a group has left nothing of it.
func (s *session) hasNoPoints(group *object, err error) bool {
	return !errors.Is(err, errCannotRead) || len(s.tree.selectChildren(group, func(*object) bool { return true })) == 0
}

// addLegacyObjects adds what a v0.2 device has but cannot list.
func (s *session) addLegacyObjects() {
	t := s.tree
	for _, name := range legacyCategories {
		t.child(t.root, name).role = roleGroup
	}
	t.child(t.root, "auth").role = roleFunction
	functions := t.child(t.root, "exec")
	functions.role = roleIgnored
	for _, name := range slices.Concat(s.options.Functions, slices.Sorted(maps.Keys(s.options.FunctionIDs))) {
		function := t.child(functions, name)
		function.role = roleFunction
		t.applyValue(function, codec.Value{}, false)
	}
}

// walk reads every group, those that it finds on the way too.
func (s *session) walk(ctx context.Context, nodeRoot *object) error {
	done := map[*object]bool{}
	for {
		pending := s.tree.selectObjects(nodeRoot, func(o *object) bool { return o.listable(s.tree.version) && !done[o] })
		if len(pending) == 0 {
			return nil
		}
		for _, group := range pending {
			done[group] = true
			err := retry(func() error { return s.readGroup(ctx, group) })
			if err != nil && (!refused(err) || group.parent == nil && s.hasNoPoints(group, err)) {
				return err
			}
		}
	}
}
