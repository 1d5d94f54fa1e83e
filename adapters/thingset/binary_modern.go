package thingset

import (
	"context"
	"strings"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// modernBinary speaks v0.6. It addresses objects by path, which works through
// a gateway and cannot hit another object after a firmware update. Ids serve
// only to read reports.
type modernBinary struct {
	*binaryLink
}

func newModernBinary(link *binaryLink) modernBinary {
	link.syncRequest = func(nodeID string) ([]byte, func(codec.Status) bool) {
		encoded, _ := encodeRequest(codec.CodeGet, codec.Text(syncPath(nodeID))) // ids are far shorter than the limit
		return link.frame(encoded), func(s codec.Status) bool { return s == codec.StatusNotFound }
	}
	return modernBinary{link}
}

func (c modernBinary) send(ctx context.Context, r request, code byte, items ...codec.Value) (codec.Value, error) {
	var err error
	if r.frame, err = encodeRequest(code, items...); err != nil {
		return codec.Value{}, err
	}
	return c.ask(ctx, r, code == codec.CodeGet || code == codec.CodeFetch)
}

func (c modernBinary) sendTo(ctx context.Context, o *object, code byte, payload codec.Value) (codec.Value, error) {
	return c.send(ctx, request{to: o.nodeID()}, code, codec.Text(o.devicePath), payload)
}

func (c modernBinary) read(ctx context.Context, o *object, use func(codec.Value)) error {
	_, err := c.send(ctx, request{to: o.nodeID(), use: use}, codec.CodeGet, codec.Text(o.devicePath))
	return err
}

func (c modernBinary) list(ctx context.Context, group *object) ([]string, error) {
	names, err := c.sendTo(ctx, group, codec.CodeFetch, codec.Null())
	if isTooLong(err) && !strings.HasPrefix(group.devicePath, "/") { // through a gateway only paths work
		if byID, idErr := c.listByID(ctx, group); !refused(idErr) {
			return byID, idErr
		}
	}
	return names.Strings(), err
}

// listByID gets names that do not fit in one response. Their ids are far shorter.
func (c modernBinary) listByID(ctx context.Context, group *object) (names []string, err error) {
	ids, err := c.listIDs(ctx, group)
	if err != nil {
		return nil, err
	}
	for _, listed := range ids.Children {
		id, _ := listed.AsID()
		path, err := c.nameOf(ctx, id)
		if err != nil {
			return nil, err
		}
		names = append(names, path[strings.LastIndexByte(path, '/')+1:])
	}
	return names, nil
}

func (c modernBinary) listIDs(ctx context.Context, group *object) (codec.Value, error) {
	id, known := codec.RootID, group.parent == nil
	if !known {
		id, known = c.tree.idOf(group)
	}
	if !known {
		if err := c.fetchIDs(ctx, group.parent); err != nil {
			return codec.Value{}, err
		} else if id, known = c.tree.idOf(group); !known {
			return codec.Value{}, point.Errorf(point.CodeRejected, "the id of %s is not known", group.path)
		}
	}
	return c.send(ctx, request{}, codec.CodeFetch, id.Value(), codec.Null())
}

func (c modernBinary) write(ctx context.Context, item *object, value point.Value) error {
	encoded, err := binaryValue(value)
	if err == nil {
		_, err = c.sendTo(ctx, item.parent, codec.CodeUpdate, codec.Pair(item.name, encoded))
	}
	return err
}

func (c modernBinary) exec(ctx context.Context, function *object, args []point.Value) (codec.Value, error) {
	encoded, err := binaryArray(args)
	if err != nil {
		return codec.Value{}, err
	}
	if function.isLogin(codec.V06) {
		c.sentSecret.Store(true)
	}
	return c.sendTo(ctx, function, codec.CodeExec, encoded)
}

func (c modernBinary) types(ctx context.Context, items []*object) ([]string, error) {
	overlay, paths := metadataRequest(items)
	answer, err := c.send(ctx, request{to: items[0].nodeID()}, codec.CodeFetch, codec.Text(overlay), paths)
	return typesIn(answer), err
}

func (c modernBinary) setMember(ctx context.Context, subset *object, member string, wanted bool) error {
	code := byte(codec.CodeDelete)
	if wanted {
		code = codec.CodeCreate
	}
	_, err := c.sendTo(ctx, subset, code, codec.Text(member))
	return err
}

// fetchIDs pairs two listings, because older libraries lack the _Paths overlay.
func (c modernBinary) fetchIDs(ctx context.Context, group *object) error {
	ids, err := c.listIDs(ctx, group)
	if err != nil {
		return err
	}
	names, err := c.list(ctx, group)
	if err != nil {
		return err
	}
	return c.tree.setIDs(group, ids, names)
}

func (c modernBinary) nameOf(ctx context.Context, id codec.ID) (string, error) {
	answer, err := c.send(ctx, request{}, codec.CodeFetch, codec.PathsID.Value(), codec.Array(id.Value()))
	if paths := answer.Strings(); err == nil && len(paths) == 1 {
		return paths[0], nil
	} else if err == nil {
		err = errUnreadable
	}
	if o := c.tree.lookUpID(id); o != nil && refused(err) {
		return o.devicePath, nil
	}
	return "", err
}
