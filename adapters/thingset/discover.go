package thingset

import (
	"context"
	"errors"
	"slices"

	"edgebridge/point"
)

// discover walks the whole tree, logs in, and declares the points.
func (s *session) discover(ctx context.Context) error {
	t := s.tree
	if t.version == v02 {
		t.edit(s.addLegacyObjects)
	}
	if err := s.walk(ctx); err != nil {
		return err
	}
	if s.options.Password != "" {
		if err := s.login(ctx); err != nil && !refused(err) {
			return err
		}
		// A login can uncover more.
		t.selectObjects(t.root, func(o *object) bool { o.listed = false; return false })
		if err := s.walk(ctx); err != nil {
			return err
		}
	}
	if err := s.learnTypes(ctx); err != nil {
		return err
	}
	t.finishDiscovery()
	s.freshlyRead = true
	return nil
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
	for _, name := range s.options.Functions {
		function := t.child(functions, name)
		function.role = roleFunction
		t.absorb(function, node{}, false)
	}
}

// walk reads every group, those that it finds on the way too.
func (s *session) walk(ctx context.Context) error {
	done := map[*object]bool{}
	for {
		pending := slices.DeleteFunc(s.groups(), func(group *object) bool { return done[group] })
		if len(pending) == 0 {
			return nil
		}
		for _, group := range pending {
			done[group] = true
			// One spoiled line must not undo the whole walk.
			err := s.readGroup(ctx, group)
			for tries := 1; tries < 3 && point.CodeOf(err) == point.CodeTimeout; tries++ {
				err = s.readGroup(ctx, group)
			}
			if err != nil && (!refused(err) || group.parent == nil) {
				return err
			}
		}
	}
}

func (s *session) groups() []*object {
	return s.tree.selectObjects(s.tree.root, func(o *object) bool {
		return o.role == roleGroup && o.requestable() && (o.parent != nil || s.tree.version != v02)
	})
}

// readGroup reads a group's values at once, then singly whatever that left out:
// a listing that overflows the device's buffer fails or, worse, is silently short.
func (s *session) readGroup(ctx context.Context, group *object) error {
	t := s.tree
	var listing uint64
	var needsNames bool
	t.edit(func() {
		t.listings++
		listing, needsNames = t.listings, !group.listed && (group.parent == nil || group.parent.role != roleRecords)
	})
	var err error
	if group.parent != nil || t.version.prefixed() { // older roots have no values
		if err = s.readObject(ctx, group); err != nil && !refused(err) {
			return err
		}
	}
	if needsNames && (err != nil || t.version <= v04) {
		if err = s.listNames(ctx, group); err != nil {
			return err
		}
	}
	missing := t.selectObjects(group, func(o *object) bool {
		leftOut := o.seen < listing && (o.role == roleItem || o.role == roleSubset || o.role == roleRecords)
		return o.parent == group && o.requestable() && (leftOut || o.role == roleUnknown || o.role == roleSubset && o.point.Path == "")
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
				t.absorb(child, node{}, false)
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
			s.tree.absorb(o, node{}, false)
		case o.seen > 0 && !s.tree.version.prefixed(): // it was null in a listing
			s.tree.absorb(o, node{kind: kindNull}, true)
		case !wantsLogin(err) && !errors.Is(err, errUnreadable):
			o.role = roleIgnored
		}
	})
	return err
}

// sharesName reports whether a read by name would find another object, as it
// does on v0.2 firmware that has a name in two categories.
func (s *session) sharesName(o *object) (shared bool) {
	s.tree.edit(func() {
		namesakes := s.tree.byBareName[o.name]
		shared = s.tree.version == v02 && len(namesakes) > 1 && namesakes[0] != o
	})
	return shared
}

// learnTypes asks a v0.6 device, if it will tell, for the types of its writable items.
func (s *session) learnTypes(ctx context.Context) error {
	if s.tree.version != v06 {
		return nil
	}
	const itemsPerRequest = 6 // keeps request and response inside the device's buffers
	writable := s.tree.selectObjects(s.tree.root, func(o *object) bool { return o.point.Writable })
	for items := range slices.Chunk(writable, itemsPerRequest) {
		types, err := s.client.types(ctx, items)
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
		})
	}
	return nil
}
