package thingset

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// maxNodes is what one CAN bus can address.
const maxNodes = 253

// remote is the state of a node behind a v0.6 gateway. Only the session uses it.
type remote struct {
	// reachable is false until the node has been discovered, and while it does not answer.
	reachable bool
	warned    bool
}

// addNode adds a node as a child of the root. It is not among the root's names, which
// are those of the gateway's own objects.
func (t *tree) addNode(id, name string) {
	o := &object{name: id, devicePath: "/" + id, path: t.names.Claim("", name), role: roleGroup, parent: t.root, remote: &remote{}}
	t.root.children, t.nodes[id], t.byPath[o.path] = append(t.root.children, o), o, o
}

func (t *tree) hasNode(id string) (found bool) {
	t.edit(func() { found = t.nodes[id] != nil })
	return found
}

// splitNodeRoot returns the root that a report's path starts from, or nil, and the rest of it.
func (t *tree) splitNodeRoot(path string) (*object, string) {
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

func (t *tree) isOwnID(id string) bool { return id != "" && id == t.info[point.InfoSerialNumber] }

func (s *session) nodes() []*object {
	return s.tree.selectObjects(s.tree.root, func(o *object) bool { return o.remote != nil })
}

// findNodes asks whether the device is a gateway, and for which nodes.
func (s *session) findNodes(ctx context.Context) error {
	var err error = point.Errorf(point.CodeUnsupported, "only v0.6 has gateways")
	if s.tree.version == codec.V06 && !s.onCAN {
		err = s.setUp(ctx, "it is not known whether the device is a gateway", func(ctx context.Context) error {
			err := s.listNodes(ctx)
			s.isGateway = err == nil
			return err
		})
	}
	if !refused(err) {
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
			case len(t.nodes) >= maxNodes || !codec.Requestable(entry.ID):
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
	nodeRoot := group.nodeRoot()
	var err error
	switch {
	case nodeRoot.remote.reachable:
		if err = s.pollGroup(ctx, group); point.CodeOf(err) == point.CodeTimeout {
			err = s.pollGroup(ctx, group)
		}
	case group == nodeRoot:
		if err = s.discoverNode(ctx, nodeRoot); point.CodeOf(err) == point.CodeTimeout && !nodeRoot.remote.warned {
			err = s.discoverNode(ctx, nodeRoot)
		}
	}
	if point.CodeOf(err) != point.CodeTimeout {
		return err
	}
	s.markUnreachable(nodeRoot, err)
	return nil
}

// discoverNode explores a node that is new, or that may have restarted while it was away.
func (s *session) discoverNode(ctx context.Context, nodeRoot *object) error {
	// Try one request first, so that a node that is still away costs only one timeout.
	if _, err := s.client.list(ctx, nodeRoot); err != nil && !refused(err) {
		return err
	}
	if err := s.discoverTree(ctx, nodeRoot); err != nil {
		return err
	}
	*nodeRoot.remote = remote{reachable: true}
	return s.applyReportOptions(ctx, nodeRoot)
}

// markUnreachable marks a node's values as missing, since the device's status cannot say so.
func (s *session) markUnreachable(nodeRoot *object, cause error) {
	if !nodeRoot.remote.warned {
		s.warn("the node "+nodeRoot.path+" cannot be reached", cause)
		s.tree.edit(func() {
			nodeRoot.walk(func(o *object) {
				if o.point.Kind == point.KindState {
					s.tree.sample(o, codec.Null())
				}
			})
		})
	}
	*nodeRoot.remote = remote{warned: true}
}
