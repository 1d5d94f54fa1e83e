package thingset

import (
	"context"
	"math"
	"slices"
	"time"

	"edgebridge/point"
)

// legacyFunction is a function of v0.2, with its name in text mode.
type legacyFunction struct {
	name string
	code byte
}

var (
	functionName = legacyFunction{"name", 0x0e}
	functionAuth = legacyFunction{"auth", 0x10}
	functionLog  = legacyFunction{"log", 0x11}
	functionPub  = legacyFunction{"pub", 0x12}
)

const (
	codeLegacyExec = 0x0b
	// optionalPatience is how long a function that may not exist has to show that it does.
	optionalPatience = 200 * time.Millisecond
	// idsFreshFor is far shorter than a firmware update takes.
	idsFreshFor = time.Second
)

// legacyBinary speaks v0.2, which addresses objects only by id.
type legacyBinary struct {
	*binaryLink
	functionIDs map[string]int
	// checkedAt is when each category's ids were last learnt.
	checkedAt map[*object]time.Time
	// answered and ignored note how the device has met each optional function.
	answered map[legacyFunction]bool
	ignored  map[legacyFunction]int
}

func newLegacyBinary(link *binaryLink, functionIDs map[string]int) *legacyBinary {
	link.marker = func(string) ([]byte, func(status) bool) {
		return link.frame(probeRequest), func(s status) bool { return s == statusBadFormat || s == statusUnknownObject }
	}
	return &legacyBinary{
		binaryLink: link, functionIDs: functionIDs,
		checkedAt: map[*object]time.Time{}, answered: map[legacyFunction]bool{}, ignored: map[legacyFunction]int{},
	}
}

func categoryCode(category *object) byte {
	return byte(slices.Index(legacyCategories, category.name) + 1)
}

// byID is a request with one id, in at least two bytes: the vendor's library
// refuses a request that ends in an id of one.
func byID(code byte, id objectID) []byte {
	if id <= math.MaxUint8 {
		return []byte{code, argumentOfOneByte, byte(id)}
	}
	return []byte{code, argumentOfOneByte + 1, byte(id >> 8), byte(id)}
}

func (c *legacyBinary) read(ctx context.Context, o *object, use func(node)) error {
	r := request{use: use}
	if o.parent.parent == nil {
		delete(c.checkedAt, o) // what this listing leaves out may have lost its id
		r.frame = []byte{categoryCode(o), majorMap}
	} else {
		id, err := c.currentID(ctx, o, idsFreshFor)
		if err != nil {
			return err
		}
		r.frame = byID(categoryCode(o.parent), id)
	}
	_, err := c.ask(ctx, r, true)
	return err
}

// currentID returns an item's id as the device listed it at most maxAge ago. New
// firmware may have given the old one to another item, and need not announce itself.
func (c *legacyBinary) currentID(ctx context.Context, item *object, maxAge time.Duration) (objectID, error) {
	if time.Since(c.checkedAt[item.parent]) >= maxAge {
		if err := c.learnIDs(ctx, item.parent); err != nil {
			return 0, notSent(err)
		}
	}
	id, known := c.tree.idOf(item)
	if !known {
		return 0, point.Errorf(point.CodeRejected, "the device no longer lists %s", item.path).WithDeviceCode(int(statusUnknownObject))
	}
	return id, nil
}

func (c *legacyBinary) learnIDs(ctx context.Context, category *object) error {
	_, err := c.list(ctx, category)
	return err
}

func (c *legacyBinary) list(ctx context.Context, category *object) ([]string, error) {
	ids, err := c.ask(ctx, request{frame: []byte{categoryCode(category), cborNull}}, true)
	if err != nil {
		return nil, err
	}
	listed, err := c.ask(ctx, request{frame: []byte{categoryCode(category), majorArray}}, true)
	names := listed.strings()
	if statusOf(err) == statusLegacyTooLong {
		names, err = c.namesOf(ctx, ids)
	}
	if err == nil {
		err = c.tree.pair(category, ids, names)
	}
	if err == nil {
		c.checkedAt[category] = time.Now()
	}
	return names, err
}

func (c *legacyBinary) namesOf(ctx context.Context, ids node) ([]string, error) {
	names := make([]string, len(ids.children))
	for i, listed := range ids.children {
		id, _ := listed.asID()
		var err error
		if names[i], err = c.nameOf(ctx, id); err != nil {
			return nil, err
		}
	}
	return names, nil
}

func (c *legacyBinary) nameOf(ctx context.Context, id objectID) (string, error) {
	name, err := c.askOptional(ctx, functionName, byID(functionName.code, id), true)
	return name.text(), err
}

func (c *legacyBinary) write(ctx context.Context, item *object, value point.Value) error {
	member, err := binaryValue(value)
	if err != nil {
		return err
	}
	if member.id, err = c.currentID(ctx, item, 0); err != nil {
		return err
	}
	member.hasID = true
	frame, err := encodeRequest(categoryCode(item.parent), pairNode("", member))
	if err == nil {
		_, err = c.ask(ctx, request{frame: frame}, false)
	}
	return err
}

func (c *legacyBinary) exec(ctx context.Context, function *object, args []point.Value) (node, error) {
	if len(args) > 0 { // only the login takes one
		c.sentSecret.Store(true)
		return c.request(ctx, functionAuth, textNode(args[0].String()))
	}
	return c.ask(ctx, request{frame: byID(codeLegacyExec, objectID(c.functionIDs[function.name]))}, false)
}

func (c *legacyBinary) reference(ctx context.Context, item *object) (node, error) {
	id, err := c.currentID(ctx, item, idsFreshFor)
	return id.node(), err
}

func (c *legacyBinary) request(ctx context.Context, function legacyFunction, payload node) (node, error) {
	if payload.kind == kindAbsent {
		payload = textNode("")
	}
	frame, err := encodeRequest(function.code, payload)
	if err != nil {
		return node{}, err
	}
	return c.askOptional(ctx, function, frame, function == functionLog || function == functionPub && payload.kind != kindObject)
}

// askOptional uses a function that the vendor's library ignores in silence. A
// device that refuses a later request first has passed this one over, which is
// known long before a timeout.
func (c *legacyBinary) askOptional(ctx context.Context, function legacyFunction, frame []byte, content bool) (node, error) {
	// One request may have been lost on the line.
	const ignoredUntilMissing = 2
	missing := point.Errorf(point.CodeUnsupported, "the device does not implement the %s function in binary mode", function.name)
	if c.answered[function] {
		return c.ask(ctx, request{frame: frame}, content)
	} else if c.ignored[function] >= ignoredUntilMissing {
		return node{}, missing
	}
	r, err := c.prepare(ctx, request{frame: frame}, content)
	if err != nil {
		return node{}, err
	}
	marker, isRefusal := c.marker("")
	markerSent := false
	// One wait covers both requests, so that no answer can fall between them.
	heard := make(chan struct{})
	m, err := c.exchange.AskWith(ctx, c.host.Settings().Timeout, func() error {
		if err := c.port.Send(r.frame); err != nil {
			return err
		}
		select {
		case <-heard:
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(optionalPatience):
			markerSent = true
			return c.port.Send(marker)
		}
	}, func(m message) bool {
		if !r.fits(m) {
			return false
		}
		close(heard)
		return true
	})
	c.outOfStep[""] = markerSent || err != nil || m.unreadable
	switch {
	case err != nil:
		return node{}, err
	case markerSent && isRefusal(m.status):
		c.ignored[function]++
		return node{}, missing
	default:
		c.answered[function] = true
		return m.payload, m.failure()
	}
}
