package thingset

import (
	"context"

	"edgebridge/point"
)

// The functions of v0.6.
const (
	codeGet    = 0x01
	codeExec   = 0x02
	codeDelete = 0x04
	codeFetch  = 0x05
	codeCreate = 0x06
	codeUpdate = 0x07

	rootID  objectID = 0x00
	pathsID objectID = 0x17
)

// modernBinary speaks v0.6. It addresses objects by path, which works through
// a gateway and cannot hit another object after a firmware update. Ids serve
// only to read reports.
type modernBinary struct {
	*binaryLink
}

func newModernBinary(link *binaryLink) modernBinary {
	link.marker = func(nodeID string) ([]byte, func(status) bool) {
		encoded, _ := encodeRequest(codeGet, textNode(markerPath(nodeID))) // ids are far shorter than the limit
		return link.frame(encoded), func(s status) bool { return s == statusNotFound }
	}
	return modernBinary{link}
}

func (c modernBinary) send(ctx context.Context, r request, code byte, items ...node) (node, error) {
	var err error
	if r.frame, err = encodeRequest(code, items...); err != nil {
		return node{}, err
	}
	return c.ask(ctx, r, code == codeGet || code == codeFetch)
}

func (c modernBinary) sendTo(ctx context.Context, o *object, code byte, payload node) (node, error) {
	return c.send(ctx, request{to: o.nodeID()}, code, textNode(o.devicePath), payload)
}

func (c modernBinary) read(ctx context.Context, o *object, use func(node)) error {
	_, err := c.send(ctx, request{to: o.nodeID(), use: use}, codeGet, textNode(o.devicePath))
	return err
}

func (c modernBinary) list(ctx context.Context, group *object) ([]string, error) {
	names, err := c.sendTo(ctx, group, codeFetch, node{kind: kindNull})
	return names.strings(), err
}

func (c modernBinary) write(ctx context.Context, item *object, value point.Value) error {
	encoded, err := binaryValue(value)
	if err == nil {
		_, err = c.sendTo(ctx, item.parent, codeUpdate, pairNode(item.name, encoded))
	}
	return err
}

func (c modernBinary) exec(ctx context.Context, function *object, args []point.Value) (node, error) {
	encoded, err := binaryArray(args)
	if err != nil {
		return node{}, err
	}
	if function.isLogin(v06) {
		c.sentSecret.Store(true)
	}
	return c.sendTo(ctx, function, codeExec, encoded)
}

func (c modernBinary) types(ctx context.Context, items []*object) ([]string, error) {
	overlay, paths := metadataRequest(items)
	answer, err := c.send(ctx, request{to: items[0].nodeID()}, codeFetch, textNode(overlay), paths)
	return typesIn(answer), err
}

func (c modernBinary) setMember(ctx context.Context, subset *object, member string, wanted bool) error {
	code := byte(codeDelete)
	if wanted {
		code = codeCreate
	}
	_, err := c.sendTo(ctx, subset, code, textNode(member))
	return err
}

// learnIDs pairs two listings, because older libraries lack the _Paths overlay.
func (c modernBinary) learnIDs(ctx context.Context, group *object) error {
	id, known := rootID, group.parent == nil
	if !known {
		if id, known = c.tree.idOf(group); !known {
			return point.Errorf(point.CodeRejected, "the id of %s is not known", group.path)
		}
	}
	ids, err := c.send(ctx, request{}, codeFetch, id.node(), node{kind: kindNull})
	if err != nil {
		return err
	}
	names, err := c.list(ctx, group)
	if err != nil {
		return err
	}
	return c.tree.pair(group, ids, names)
}

func (c modernBinary) nameOf(ctx context.Context, id objectID) (string, error) {
	answer, err := c.send(ctx, request{}, codeFetch, pathsID.node(), arrayNode(id.node()))
	if paths := answer.strings(); err == nil && len(paths) == 1 {
		return paths[0], nil
	} else if err == nil {
		err = errUnreadable
	}
	if o := c.tree.lookUpID(id); o != nil && refused(err) {
		return o.devicePath, nil
	}
	return "", err
}
