package thingset

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"edgebridge/point"
)

// maxNodes is what one CAN bus can address.
const maxNodes = 253

// remote is the state of a node behind a v0.6 gateway. Only the session uses it.
type remote struct {
	// reachable is false until the node has been explored, and while it is lost.
	reachable bool
	warned    bool
}

// addNode hangs a node below the root. It is not among the root's names, which
// are those of the gateway's own objects.
func (t *tree) addNode(id, name string) {
	o := &object{name: id, devicePath: "/" + id, path: t.names.Claim("", name), role: roleGroup, parent: t.root, remote: &remote{}}
	t.root.children, t.nodes[id], t.byPath[o.path] = append(t.root.children, o), o, o
}

func (t *tree) hasNode(id string) (found bool) {
	t.edit(func() { found = t.nodes[id] != nil })
	return found
}

// splitHome returns the root that a report's path starts from, or nil, and the rest of it.
func (t *tree) splitHome(path string) (*object, string) {
	absolute, isAbsolute := strings.CutPrefix(path, "/")
	if !isAbsolute {
		return t.root, path
	}
	id, rest, _ := strings.Cut(absolute, "/")
	if t.isOwnID(id) {
		return t.root, rest
	}
	return t.nodes[id], rest
}

func (t *tree) isOwnID(id string) bool { return id != "" && id == t.info[infoSerialNumber] }

func (s *session) nodes() []*object {
	return s.tree.selectObjects(s.tree.root, func(o *object) bool { return o.remote != nil })
}

// findNodes asks whether the device is a gateway, and for which nodes.
func (s *session) findNodes(ctx context.Context) error {
	var err error = point.Errorf(point.CodeUnsupported, "only v0.6 has gateways")
	if s.tree.version == v06 {
		err = patiently(func() error { return s.listNodes(ctx) })
	}
	if s.isGateway = err == nil; !refused(err) {
		return err
	}
	if len(s.options.Nodes) > 0 {
		s.warn("options.nodes is not used, because the device lists no nodes", err)
	}
	return nil
}

// listNodes brings the nodes in the tree into line with the gateway's list, or
// with the options if these name any.
func (s *session) listNodes(ctx context.Context) error {
	t := s.tree
	ids, err := s.client.list(ctx, &object{devicePath: "/"})
	if err != nil {
		return err
	}
	wanted := s.options.Nodes
	if len(wanted) == 0 {
		for _, id := range ids {
			wanted = append(wanted, nodeOptions{ID: id})
		}
	}
	t.edit(func() {
		for id, o := range t.nodes {
			t.notePresence(o, slices.ContainsFunc(wanted, func(entry nodeOptions) bool { return entry.ID == id }))
		}
		for _, entry := range wanted {
			switch {
			case t.nodes[entry.ID] != nil || t.isOwnID(entry.ID):
			case len(t.nodes) >= maxNodes || !requestable(entry.ID):
				t.dropReading()
			default:
				t.addNode(entry.ID, cmp.Or(entry.Name, entry.ID))
			}
		}
	})
	return nil
}

// pollRemote reads one group of a node. A node that cannot be reached fails no
// poll, or it would take the gateway and all other nodes offline.
func (s *session) pollRemote(ctx context.Context, group *object) error {
	home := group.home()
	var err error
	switch {
	case home.remote.reachable:
		if err = s.pollGroup(ctx, group); point.CodeOf(err) == point.CodeTimeout {
			err = s.pollGroup(ctx, group)
		}
	case group == home:
		err = s.meetNode(ctx, home)
	}
	if point.CodeOf(err) != point.CodeTimeout {
		return err
	}
	s.loseNode(home, err)
	return nil
}

// meetNode explores a node that is new, or that may have restarted while it was away.
func (s *session) meetNode(ctx context.Context, home *object) error {
	// One request settles it for a node that is still away.
	if _, err := s.client.list(ctx, home); err != nil && !refused(err) {
		return err
	}
	if err := s.explore(ctx, home); err != nil {
		return err
	}
	*home.remote = remote{reachable: true}
	return s.applyReportOptions(ctx, home)
}

// loseNode marks a node's values as missing, since the device's status cannot say so.
func (s *session) loseNode(home *object, cause error) {
	if !home.remote.warned {
		s.warn("the node "+home.path+" cannot be reached", cause)
		s.tree.edit(func() {
			home.walk(func(o *object) {
				if o.point.Kind == point.KindState {
					s.tree.sample(o, node{kind: kindNull})
				}
			})
		})
	}
	*home.remote = remote{warned: true}
}
