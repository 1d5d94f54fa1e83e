package thingset

import (
	"context"
	"fmt"
	"slices"
	"time"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

const (
	// optionalFunctionWait is how long to wait for an optional function before sending the sync request.
	optionalFunctionWait = 200 * time.Millisecond
	// idsFreshFor is how long ids are used without listing them again. Only new
	// firmware changes them, and an update takes far longer than this.
	idsFreshFor = time.Second
)

// legacyBinary speaks v0.2, which addresses objects only by id.
type legacyBinary struct {
	*binaryLink
	functionIDs map[string]int
	// checkedAt is when each category's ids were last fetched.
	checkedAt map[*object]time.Time
	// answered and ignored note whether the device has answered each optional function,
	// and how often it has not.
	answered map[codec.LegacyFunction]bool
	ignored  map[codec.LegacyFunction]int
}

func newLegacyBinary(link *binaryLink, functionIDs map[string]int) *legacyBinary {
	link.syncRequest = func(string) ([]byte, func(codec.Status) bool) {
		return link.frame(codec.Probe()), func(s codec.Status) bool { return s == codec.StatusBadFormat || s == codec.StatusUnknownObject }
	}
	return &legacyBinary{
		binaryLink: link, functionIDs: functionIDs,
		checkedAt: map[*object]time.Time{}, answered: map[codec.LegacyFunction]bool{}, ignored: map[codec.LegacyFunction]int{},
	}
}

func categoryCode(category *object) byte {
	return byte(slices.Index(legacyCategories, category.name) + 1)
}

func (c *legacyBinary) read(ctx context.Context, o *object, use func(codec.Value)) error {
	r := request{use: use}
	if o.parent.parent == nil {
		delete(c.checkedAt, o) // fetch ids again before reading singly: an item that is left out may be gone
		r.frame = codec.LegacyListing(categoryCode(o), codec.ListValues)
	} else {
		id, err := c.currentID(ctx, o, idsFreshFor)
		if err != nil {
			return err
		}
		r.frame = codec.LegacyRequest(categoryCode(o.parent), id)
	}
	_, err := c.ask(ctx, r, true)
	return err
}

// currentID returns an item's id as the device listed it at most maxAge ago. New
// firmware may have given the old one to another item, and need not announce itself.
func (c *legacyBinary) currentID(ctx context.Context, item *object, maxAge time.Duration) (codec.ID, error) {
	if time.Since(c.checkedAt[item.parent]) >= maxAge {
		if err := c.fetchIDs(ctx, item.parent); err != nil {
			return 0, notSent(err)
		}
	}
	id, known := c.tree.idOf(item)
	if !known {
		return 0, point.Errorf(point.CodeRejected, "the device no longer lists %s", item.path).WithDeviceCode(int(codec.StatusUnknownObject))
	}
	return id, nil
}

func (c *legacyBinary) fetchIDs(ctx context.Context, category *object) error {
	_, err := c.list(ctx, category)
	return err
}

func (c *legacyBinary) list(ctx context.Context, category *object) ([]string, error) {
	ids, err := c.ask(ctx, request{frame: codec.LegacyListing(categoryCode(category), codec.ListIDs)}, true)
	if err != nil {
		return nil, err
	}
	listed, err := c.ask(ctx, request{frame: codec.LegacyListing(categoryCode(category), codec.ListNames)}, true)
	names := listed.Strings()
	if statusOf(err) == codec.StatusLegacyTooLong {
		names, err = c.namesOf(ctx, ids)
	}
	if err == nil {
		err = c.tree.setIDs(category, ids, names)
	}
	if err == nil {
		c.checkedAt[category] = time.Now()
	}
	return names, err
}

func (c *legacyBinary) namesOf(ctx context.Context, ids codec.Value) ([]string, error) {
	names := make([]string, len(ids.Children))
	for i, listed := range ids.Children {
		id, _ := listed.AsID()
		var err error
		if names[i], err = c.nameOf(ctx, id); err != nil {
			return nil, err
		}
	}
	return names, nil
}

func (c *legacyBinary) nameOf(ctx context.Context, id codec.ID) (string, error) {
	name, err := c.askOptional(ctx, codec.FunctionName, codec.LegacyRequest(codec.FunctionName.Code, id), true)
	return name.Text(), err
}

func (c *legacyBinary) write(ctx context.Context, item *object, value point.Value) error {
	member, err := binaryValue(value)
	if err != nil {
		return err
	}
	if member.ID, err = c.currentID(ctx, item, 0); err != nil {
		return err
	}
	member.HasID = true
	frame, err := encodeRequest(categoryCode(item.parent), codec.Pair("", member))
	if err == nil {
		_, err = c.ask(ctx, request{frame: frame}, false)
	}
	return err
}

func (c *legacyBinary) exec(ctx context.Context, function *object, args []point.Value) (codec.Value, error) {
	if len(args) > 0 { // only the login takes one
		c.sentSecret.Store(true)
		return c.request(ctx, codec.FunctionAuth, codec.Text(args[0].String()))
	}
	return c.ask(ctx, request{frame: codec.LegacyRequest(codec.CodeLegacyExec, codec.ID(c.functionIDs[function.name]))}, false)
}

func (c *legacyBinary) reference(ctx context.Context, item *object) (codec.Value, error) {
	id, err := c.currentID(ctx, item, idsFreshFor)
	return id.Value(), err
}

func (c *legacyBinary) request(ctx context.Context, function codec.LegacyFunction, payload codec.Value) (codec.Value, error) {
	if payload.Kind == codec.KindAbsent {
		payload = codec.Text("")
	}
	frame, err := encodeRequest(function.Code, payload)
	if err != nil {
		return codec.Value{}, err
	}
	return c.askOptional(ctx, function, frame, function == codec.FunctionLog || function == codec.FunctionPub && payload.Kind != codec.KindObject)
}

// askOptional uses a function that the vendor's library ignores in silence. If no
// answer comes soon, it sends the sync request. A device answers in order, so if
// that refusal comes first the function is missing, and no timeout is needed.
func (c *legacyBinary) askOptional(ctx context.Context, function codec.LegacyFunction, frame []byte, content bool) (codec.Value, error) {
	// One request may have been lost on the line.
	const ignoredUntilMissing = 2
	missing := point.Errorf(point.CodeUnsupported, "the device does not implement the %s function in binary mode", function.Name)
	if c.answered[function] {
		return c.ask(ctx, request{frame: frame}, content)
	} else if c.ignored[function] >= ignoredUntilMissing {
		return codec.Value{}, missing
	}
	r, err := c.prepare(ctx, request{frame: frame}, content)
	if err != nil {
		return codec.Value{}, err
	}
	syncFrame, isRefusal := c.syncRequest("")
	syncSent := false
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
		case <-time.After(optionalFunctionWait):
			syncSent = true
			return c.port.Send(syncFrame)
		}
	}, func(m codec.Message) bool {
		if !r.fits(m) {
			return false
		}
		close(heard)
		return true
	})
	c.outOfSync[""] = syncSent || err != nil || m.Unreadable
	switch {
	case err != nil:
		return codec.Value{}, err
	case syncSent && isRefusal(m.Status):
		if c.ignored[function]++; c.ignored[function] < ignoredUntilMissing {
			return codec.Value{}, fmt.Errorf("%w, %w", missing, errMaybeLost)
		}
		return codec.Value{}, missing
	default:
		c.answered[function] = true
		return m.Payload, failure(m)
	}
}
