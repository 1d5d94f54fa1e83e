package thingset

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"edgebridge/internal/wire"
	"edgebridge/point"
)

const (
	// maxRequestBytes is the smallest default buffer of any version.
	maxRequestBytes = 499
	// settleTime lets the device finish with a line, and stray answers arrive.
	settleTime = 50 * time.Millisecond
)

// errNotSent wraps the failure of a request that never left.
var errNotSent = errors.New("the request was not sent")

// textClient makes requests in text mode, in the wording of the device's version.
type textClient struct {
	host     point.Host
	tree     *tree
	port     *wire.Port
	exchange *wire.Exchange[message]
	version  version
	// outOfStep means that an answer may still be on its way. Responses have no
	// id, so it would be taken for the next request's.
	outOfStep bool

	heardBytes, detected, checksums, shell atomic.Bool
}

func openText(ctx context.Context, host point.Host, tree *tree) (*textClient, error) {
	port, err := wire.Open(ctx, host, 0, func(direction point.Direction, frame []byte) string {
		return showLine(direction, string(frame), tree.mayHoldSecrets.Load())
	})
	if err != nil {
		return nil, err
	}
	c := &textClient{host: host, tree: tree, port: port, exchange: wire.NewExchange[message](port)}
	host.Go(func(context.Context) error { return c.receive() })
	if err := c.detect(ctx); err != nil {
		return nil, err
	}
	c.detected.Store(true)
	return c, nil
}

// detect finds the version. "!info" must not come first, because "!" means
// "execute" from v0.3 on.
func (c *textClient) detect(ctx context.Context) error {
	// A lone line end clears whatever is in the device's buffer.
	if err := c.port.Send([]byte("\n")); err != nil {
		return err
	}
	if err := wire.Pause(ctx, settleTime); err != nil {
		return err
	}
	for i, probe := range []string{"?/", "!info", withChecksum("?/"), shellCommand + "?/"} {
		send := func() error { return c.port.Send([]byte(probe + "\n")) }
		m, answered, err := c.exchange.Try(ctx, c.host.Settings().Timeout, send, func(m message) bool { return !m.unreadable })
		if err != nil {
			return err
		}
		if !answered {
			continue
		}
		c.shell.Store(strings.HasPrefix(probe, shellCommand))
		if c.version = versionOf(m); c.version != 0 {
			c.outOfStep = i > 0 && c.version != v02 // this may answer an earlier probe
			return nil
		}
		return errors.New("the device missed the first request, so its version is not known yet")
	}
	c.host.CountFault(point.FaultTimeout)
	if c.heardBytes.Load() {
		return errors.New("the device sends data but does not answer as ThingSet; check the baud rate, the protocol and the wire to its RX pin")
	}
	return errors.New("the device does not answer; check its power, the wiring and the baud rate")
}

// versionOf returns the version that a probe's answer shows, or 0.
func versionOf(m message) version {
	switch {
	case m.status.legacy():
		return v02
	case !m.dotted:
		return v06
	case m.payload.kind != kindArray:
		return 0
	}
	found := v03
	for _, name := range m.payload.strings() {
		switch {
		case name == "_pub" || name == "_Pub" || prefixOf(name) != 0:
			return v05
		case name == ".pub" || name == "rpc" || name == "meas":
			found = v04
		case name != "" && 'A' <= name[0] && name[0] <= 'Z' && found == v03:
			found = v05
		case name == "pub":
			return v03
		}
	}
	return found
}

func (c *textClient) frame(request string) []byte {
	switch {
	case c.shell.Load():
		request = shellCommand + strings.NewReplacer(`"`, `\"`, `'`, `\'`).Replace(request)
	case c.version == v06 && c.checksums.Load():
		request = withChecksum(request)
	}
	return []byte(request + "\n")
}

// ask sends a request. use, if not nil, gets a successful response's payload in
// wire order with the reports around it.
func (c *textClient) ask(ctx context.Context, request string, use func(node)) (node, error) {
	frame := c.frame(request)
	if len(frame) > maxRequestBytes {
		return node{}, point.Errorf(point.CodeInvalidValue, "the request would be longer than the %d bytes that the device takes", maxRequestBytes)
	}
	if err := c.getInStep(ctx); err != nil {
		return node{}, fmt.Errorf("%w: %w", errNotSent, err)
	}
	m, err := c.exchange.Ask(ctx, frame, func(m message) bool {
		if use != nil && m.failure() == nil {
			use(m.payload)
		}
		return true
	})
	if c.outOfStep = err != nil || m.unreadable; err != nil {
		return node{}, err
	}
	return m.payload, m.failure()
}

// getInStep asks for something that does not exist. The device answers in order,
// so once that is refused no older answer can follow.
func (c *textClient) getInStep(ctx context.Context) error {
	if !c.outOfStep {
		return nil
	}
	request, refusal := "?_sync", statusNotFound
	if c.version == v02 {
		request, refusal = "!sync", statusUnknownFunction
	}
	if _, err := c.exchange.Ask(ctx, c.frame(request), func(m message) bool { return m.status == refusal }); err != nil {
		return err
	}
	c.outOfStep = false
	return wire.Pause(ctx, settleTime) // the refusal may have been that of an earlier try
}

func quote(text string) string { return `"` + text + `"` }

// read gets an object's value: for a group, the values of its children.
func (c *textClient) read(ctx context.Context, o *object, use func(node)) error {
	request := "?" + o.devicePath
	switch {
	case c.version == v02 && o.role == roleGroup:
		request = "!" + o.name + " {}"
	case c.version == v02:
		request = "!" + o.parent.name + " " + quote(o.name)
	}
	_, err := c.ask(ctx, request, use)
	return err
}

// list gets the names of a group's children.
func (c *textClient) list(ctx context.Context, group *object) ([]string, error) {
	request := "?" + group.devicePath + "/"
	switch c.version {
	case v02:
		request = "!" + group.name
	case v06:
		request = "?" + group.devicePath + " null"
	default:
	}
	names, err := c.ask(ctx, request, nil)
	return names.strings(), err
}

// write sets one item. It is always alone in its request, because an array
// swallows the pairs after it.
func (c *textClient) write(ctx context.Context, item *object, value point.Value) error {
	text, err := literal(value, c.version)
	if err != nil {
		return err
	}
	operator := "="
	if c.version == v02 {
		operator = "!"
	}
	_, err = c.ask(ctx, operator+item.parent.devicePath+" {"+quote(item.name)+":"+text+"}", nil)
	return err
}

func (c *textClient) exec(ctx context.Context, function *object, args []point.Value) (node, error) {
	texts := make([]string, len(args))
	for i, arg := range args {
		var err error
		if texts[i], err = literal(arg, c.version); err != nil {
			return node{}, err
		}
	}
	request := "!" + function.devicePath
	switch {
	case c.version == v02 && len(args) > 0: // only the login takes one
		request += " " + texts[0]
	case c.version == v02:
		request = "!exec " + quote(function.name)
	case len(args) >= maxTokens:
		return node{}, errTooManyTokens
	case len(args) > 0:
		request += " [" + strings.Join(texts, ",") + "]"
	}
	return c.ask(ctx, request, nil)
}

// types asks the optional _Metadata overlay for the types of items, in order.
func (c *textClient) types(ctx context.Context, items []*object) ([]string, error) {
	paths := make([]string, len(items))
	for i, item := range items {
		paths[i] = quote(item.devicePath)
	}
	answer, err := c.ask(ctx, "?_Metadata ["+strings.Join(paths, ",")+"]", nil)
	types := make([]string, len(answer.children))
	for i, entry := range answer.children {
		found, _ := entry.member("type")
		types[i] = found.text
	}
	return types, err
}
