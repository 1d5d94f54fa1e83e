package thingset

import (
	"context"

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
	return names.Strings(), err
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
	id, known := codec.RootID, group.parent == nil
	if !known {
		if id, known = c.tree.idOf(group); !known {
			return point.Errorf(point.CodeRejected, "the id of %s is not known", group.path)
		}
	}
	ids, err := c.send(ctx, request{}, codec.CodeFetch, id.Value(), codec.Null())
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
