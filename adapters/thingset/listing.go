package thingset

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// failuresUntilBad keeps one damaged message from marking a value as bad.
const failuresUntilBad = 2

var (
	// errCannotRead marks the failure of a part of a group, whose other parts have been read.
	errCannotRead = errors.New("cannot be read")
	errNoAnswer   = point.Errorf(point.CodeRejected, "the device gives no valid answer for it, but does for other requests")
	errTooLarge   = point.Errorf(point.CodeRejected, "even the list of its names is too large for the device's response buffer, "+
		"so points may be missing; the firmware needs a larger buffer")
)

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
	var err, lost error
	if group.parent != nil || t.version.Prefixed() { // older roots have no values
		if err = s.pollObject(ctx, group); err == nil {
			err = s.checkUnlisted(ctx, group, listing)
		}
		if err != nil && !refused(err) || isNotFound(err) && group.parent != nil && t.version != codec.V02 {
			return err
		}
	}
	if needsNames {
		switch listErr := s.listNames(ctx, group); {
		case isTooLong(listErr):
			t.edit(func() { t.addSubsetMembers(group) })
			lost = s.reportUnreadable(group, errTooLarge)
		case listErr == nil:
			err = nil
		case err != nil || !t.version.Prefixed() || !refused(listErr) || mayPass(listErr):
			return listErr
		default: // the values have come, and must do
			t.edit(func() { group.listed = true })
		}
	}
	missing := t.selectChildren(group, func(o *object) bool {
		if o.role == roleItem && o.seen >= listing {
			o.failures, o.warned = 0, false
		}
		return o.requestable() && t.needsOwnRead(o, listing)
	})
	for _, o := range missing {
		if err := s.readMissing(ctx, o); errors.Is(err, errCannotRead) {
			lost = cmp.Or(lost, err)
		} else if err != nil && !refused(err) {
			return err
		}
	}
	if len(missing) > 0 || lost != nil {
		return lost
	}
	return err
}

// needsOwnRead reports whether a listing has left something about an object open.
func (t *tree) needsOwnRead(o *object, listing uint64) bool {
	switch o.role {
	case roleItem, roleRecords:
		return o.seen < listing
	case roleSubset:
		return o.seen < listing || o.point.Path == ""
	case roleFunction:
		return !o.listed && !o.hasParameters && t.version == codec.V06
	default:
		return o.role == roleUnknown
	}
}

// pollObject reads an object and keeps count of its failures. One whose answer is
// always spoiled, by a line end in a text say, must not pass for a dead link.
func (s *session) pollObject(ctx context.Context, o *object) error {
	err := s.readObject(ctx, o)
	if !o.isNodeRoot() {
		s.noteRead(o, err)
	}
	if err == nil {
		o.failures = 0
	}
	if point.CodeOf(err) == "" || errors.Is(err, errNotSent) {
		return err
	}
	o.failures++
	isSuspect := o.failures >= failuresUntilBad || o.parent != nil && o.parent.failures > 0
	if !refused(err) && statusOf(err) == 0 && isSuspect && s.client.resync(ctx, o.nodeID()) == nil {
		return errNoAnswer
	}
	return err
}

// reportUnreadable names an object whose points are missing or bad, and warns of it once.
func (s *session) reportUnreadable(o *object, cause error) error {
	name := cmp.Or(o.path, "the root")
	if !o.warned {
		o.warned = true
		s.warn(name+" "+errCannotRead.Error(), cause)
	}
	return fmt.Errorf("%s %w: %w", name, errCannotRead, cause)
}

func (s *session) listNames(ctx context.Context, group *object) error {
	names, err := s.client.list(ctx, group)
	if err == nil {
		s.tree.edit(func() {
			group.listed = true
			s.tree.addNames(group, names...)
		})
	}
	return err
}

func (t *tree) addNames(group *object, names ...string) {
	for _, name := range names {
		if child := t.child(group, name); child.role == roleUnknown {
			t.applyValue(child, codec.Value{}, false)
		}
	}
}

// addSubsetMembers adds the children of a group that subsets name.
func (t *tree) addSubsetMembers(group *object) {
	var names []string
	group.nodeRoot().walk(func(subset *object) {
		for _, member := range subset.members {
			if below, isInside := strings.CutPrefix(member, group.localPath()+"/"); isInside && subset.nodeRoot() == group.nodeRoot() {
				name, _, _ := strings.Cut(below, "/")
				names = append(names, name)
			}
		}
	})
	t.addNames(group, names...)
}

// withoutDoubtfulArrays leaves an array out of a listing unless it is as long as when
// it was last read alone. In text mode, v0.6 drops elements that overflow its
// buffer, and reports success.
func (t *tree) withoutDoubtfulArrays(group *object, listing codec.Value) codec.Value {
	listing.Children = slices.DeleteFunc(slices.Clone(listing.Children), func(member codec.Value) bool {
		o := t.child(group, member.Key)
		if member.Kind != codec.KindArray || !o.requestable() || o.inRecord() {
			return false
		} else if o.role == roleUnknown {
			o.role = roleOf(o, member, t.version)
		}
		return o.role == roleItem && (o.length == nil || *o.length != len(member.Children))
	})
	return listing
}

// readMissing reads one object by its own path, and marks it as bad if that keeps failing.
func (s *session) readMissing(ctx context.Context, o *object) error {
	var kind role
	switch s.tree.edit(func() { kind = o.role }); {
	case s.sharesName(o):
		return nil
	case kind == roleFunction:
		return s.fetchParameters(ctx, o)
	}
	err := s.pollObject(ctx, o)
	if refused(err) && kind == roleUnknown {
		err = s.identify(ctx, o, err)
	}
	switch {
	case err == nil:
		o.warned = false
		return nil
	case !refused(err) || wantsLogin(err) || isNotFound(err):
		return err
	case o.failures < failuresUntilBad:
		return fmt.Errorf("%s %w: %w", o.path, errCannotRead, err)
	}
	s.tree.edit(func() {
		if o.point.Path != "" {
			s.tree.sample(o, codec.Null())
		}
	})
	return s.reportUnreadable(o, err)
}

// identify finds out what an object is that refuses to be read. If it has children,
// it is a group too large for one answer. The refusal stands if it remains unknown.
func (s *session) identify(ctx context.Context, o *object, refusal error) error {
	names, err := s.client.list(ctx, o)
	if err != nil && !refused(err) {
		return err
	}
	s.tree.edit(func() {
		switch {
		case len(names) > 0 || isTooLong(err):
			o.role = roleGroup
		case o.top().name == "dfu":
			o.role = roleFunction
			s.tree.applyValue(o, codec.Value{}, false)
		case o.seen > 0 && !s.tree.version.Prefixed() && (!mayPass(refusal) || o.failures >= failuresUntilBad): // it was null in a listing
			s.tree.applyValue(o, codec.Null(), true)
		case isNotFound(refusal) && o.failures >= failuresUntilBad:
			o.role = roleIgnored
		}
		if o.role != roleUnknown {
			refusal = nil
		}
	})
	return refusal
}

// fetchParameters describes a function that was left out of its group's listing.
func (s *session) fetchParameters(ctx context.Context, function *object) error {
	names, err := s.client.list(ctx, function)
	if refused(err) && mayPass(err) {
		return fmt.Errorf("%s %w: %w", function.path, errCannotRead, err)
	}
	parameters := codec.Array()
	for _, name := range names {
		parameters.Children = append(parameters.Children, codec.Text(name))
	}
	s.tree.edit(func() {
		if function.listed = refused(err); err == nil {
			s.tree.applyValue(function, parameters, false)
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
