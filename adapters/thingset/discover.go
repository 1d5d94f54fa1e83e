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
		if err := s.pollRemote(ctx, nodeRoot); err != nil && !refused(err) {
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
	if s.options.Password != "" {
		if err := s.login(ctx, nodeRoot); err != nil && !refused(err) {
			return err
		}
		// Walk again, because some objects are listed only after a login.
		s.tree.edit(func() { nodeRoot.walk(func(o *object) { o.listed = false }) })
		if err := s.walk(ctx, nodeRoot); err != nil {
			return err
		}
	}
	return s.fetchTypes(ctx, nodeRoot)
}

// retryOnTimeout repeats a read, so that one damaged message does not undo a whole discovery.
func retryOnTimeout(read func() error) error {
	const tries = 3
	err := read()
	for try := 1; try < tries && point.CodeOf(err) == point.CodeTimeout; try++ {
		err = read()
	}
	return err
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
			err := retryOnTimeout(func() error { return s.readGroup(ctx, group) })
			if err != nil && (!refused(err) || group.parent == nil) {
				return err
			}
		}
	}
}

// readGroup reads a group's values at once, then singly whatever that left out:
// a listing that overflows the device's buffer fails or, worse, is silently short.
func (s *session) readGroup(ctx context.Context, group *object) error {
	t := s.tree
	var listing uint64
	var needsNames bool
	t.edit(func() {
		t.listings++
		listing, needsNames = t.listings, !group.listed && !group.isRecord()
	})
	var err error
	if group.parent != nil || t.version.Prefixed() { // older roots have no values
		err = s.readObject(ctx, group)
		if !group.isNodeRoot() {
			s.noteRead(group, err)
		}
		if err == nil {
			err = s.checkUnlisted(ctx, group, listing)
		}
		if err != nil && !refused(err) || isNotFound(err) && group.parent != nil && t.version != codec.V02 {
			return err
		}
	}
	if needsNames && (err != nil || t.version <= codec.V04) {
		if err = s.listNames(ctx, group); err != nil {
			return err
		}
	}
	missing := t.selectChildren(group, func(o *object) bool {
		leftOut := o.seen < listing && (o.role == roleItem || o.role == roleSubset || o.role == roleRecords)
		return o.requestable() && (leftOut || o.role == roleUnknown || o.role == roleSubset && o.point.Path == "")
	})
	for _, o := range missing {
		if err := s.readMissing(ctx, o); err != nil && !refused(err) {
			return err
		}
	}
	if len(missing) > 0 {
		return nil
	}
	return err
}

func (s *session) listNames(ctx context.Context, group *object) error {
	t := s.tree
	names, err := s.client.list(ctx, group)
	if err != nil {
		return err
	}
	t.edit(func() {
		group.listed = true
		for _, name := range names {
			if child := t.child(group, name); child.role == roleUnknown {
				t.applyValue(child, codec.Value{}, false)
			}
		}
	})
	return nil
}

// readMissing reads one object by its own path. If an object of unknown kind
// cannot be read whole but has children, it is a group too large for one answer.
func (s *session) readMissing(ctx context.Context, o *object) error {
	if s.sharesName(o) {
		return nil
	}
	err := s.readObject(ctx, o)
	s.noteRead(o, err)
	unknown := s.tree.selectObjects(o, func(found *object) bool { return found == o && o.role == roleUnknown })
	if !refused(err) || len(unknown) == 0 {
		return err
	}
	names, listErr := s.client.list(ctx, o)
	if listErr != nil && !refused(listErr) {
		return listErr
	}
	s.tree.edit(func() {
		switch {
		case len(names) > 0:
			o.role = roleGroup
		case o.top().name == "dfu":
			o.role = roleFunction
			s.tree.applyValue(o, codec.Value{}, false)
		case o.seen > 0 && !s.tree.version.Prefixed(): // it was null in a listing
			s.tree.applyValue(o, codec.Null(), true)
		case !wantsLogin(err) && !errors.Is(err, errUnreadable):
			o.role = roleIgnored
		}
	})
	return err
}

func (s *session) sharesName(o *object) (shared bool) {
	s.tree.edit(func() { shared = s.isShadowed(o) })
	return shared
}

// isShadowed reports whether a request by name would find another object, as it
// does on v0.2 firmware that has a name in two categories. The tree is locked.
func (s *session) isShadowed(o *object) bool {
	sameName := s.tree.byBareName[o.name]
	return s.tree.version == codec.V02 && s.options.Mode == modeText && len(sameName) > 1 && sameName[0] != o
}

// fetchTypes asks a v0.6 device for the types of its writable items. Not all can tell.
func (s *session) fetchTypes(ctx context.Context, nodeRoot *object) error {
	if s.tree.version != codec.V06 {
		return nil
	}
	const itemsPerRequest = 6 // keeps request and response inside the device's buffers
	writable := s.tree.selectObjects(nodeRoot, func(o *object) bool { return o.point.Writable })
	for items := range slices.Chunk(writable, itemsPerRequest) {
		types, err := s.client.(treeClient).types(ctx, items)
		if err != nil && point.CodeOf(err) == "" {
			return err
		}
		if err != nil || len(types) != len(items) {
			break
		}
		s.tree.edit(func() {
			for i, item := range items {
				item.applyType(types[i])
			}
			s.tree.changed = true
		})
	}
	return nil
}
