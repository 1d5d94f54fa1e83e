package thingset

import (
	"context"
	"errors"
	"strings"

	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

// textClient makes requests in text mode, in the wording of the device's version.
type textClient struct {
	*conversation
	version version
	// notGateway spares a question that the probe has answered.
	notGateway error
}

func openText(ctx context.Context, host point.Host, tree *tree) (client, version, error) {
	shared, err := openConversation(ctx, host, tree, func(direction point.Direction, frame []byte) string {
		return showLine(direction, string(frame), tree.mayHoldSecrets.Load())
	})
	if err != nil {
		return nil, 0, err
	}
	c := &textClient{conversation: shared}
	c.marker = c.markerLine
	host.Go(func(context.Context) error { return c.receive() })
	if err := c.detect(ctx); err != nil {
		return nil, 0, err
	}
	c.detected.Store(true)
	return c, c.version, nil
}

// detect finds the version. "!info" must not come first, because "!" means
// "execute" from v0.3 on.
func (c *textClient) detect(ctx context.Context) error {
	// A lone line end clears whatever is in the device's buffer.
	if err := c.port.Send([]byte("\n")); err != nil {
		return err
	}
	if err := wake.Pause(ctx, settleTime); err != nil {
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
		if m.status == statusNoGateway {
			c.notGateway = m.failure()
		}
		if c.version = versionOf(m); c.version != 0 {
			c.outOfStep[""] = i > 0 && c.version != v02 // this may answer an earlier probe
			return nil
		}
		return errors.New("the device missed the first request, so its version is not known yet")
	}
	return c.silence("the protocol")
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

// ask sends a request to the node that has the object.
func (c *textClient) ask(ctx context.Context, about *object, line string, use func(node)) (node, error) {
	frame := c.frame(line)
	if len(frame) > maxRequestBytes {
		return node{}, errRequestTooLong
	}
	if err := checkLine(line, c.shell.Load()); err != nil {
		return node{}, err
	}
	return c.roundTrip(ctx, request{frame: frame, to: about.nodeID(), use: use})
}

func (c *textClient) markerLine(nodeID string) ([]byte, func(status) bool) {
	line, refusal := "?"+markerPath(nodeID), statusNotFound
	if c.version == v02 {
		line, refusal = "!sync", statusUnknownFunction
	}
	return c.frame(line), func(s status) bool { return s == refusal }
}

func quote(text string) string { return `"` + text + `"` }

func (c *textClient) read(ctx context.Context, o *object, use func(node)) error {
	line := "?" + o.devicePath
	switch {
	case c.version == v02 && o.parent.parent == nil:
		line = "!" + o.name + " {}"
	case c.version == v02:
		line = "!" + o.parent.name + " " + quote(o.name)
	}
	_, err := c.ask(ctx, o, line, use)
	return err
}

func (c *textClient) list(ctx context.Context, group *object) ([]string, error) {
	if group.devicePath == "/" && c.notGateway != nil {
		return nil, c.notGateway
	}
	line := "?" + group.devicePath + "/"
	switch c.version {
	case v02:
		line = "!" + group.name
	case v06:
		line = "?" + group.devicePath + " null"
	default:
	}
	names, err := c.ask(ctx, group, line, nil)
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
	_, err = c.ask(ctx, item, operator+item.parent.devicePath+" {"+quote(item.name)+":"+text+"}", nil)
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
	line := "!" + function.devicePath
	switch {
	case c.version == v02 && len(args) > 0: // only the login takes one
		line += " " + texts[0]
	case c.version == v02:
		line = "!exec " + quote(function.name)
	case len(args) > 0:
		line += " [" + strings.Join(texts, ",") + "]"
	}
	return c.ask(ctx, function, line, nil)
}

func (c *textClient) types(ctx context.Context, items []*object) ([]string, error) {
	overlay, paths := metadataRequest(items)
	answer, err := c.ask(ctx, items[0], "?"+overlay+" "+string(paths.appendJSON(nil)), nil)
	return typesIn(answer), err
}

func (c *textClient) setMember(ctx context.Context, subset *object, member string, wanted bool) error {
	operator := "-"
	if wanted {
		operator = "+"
	}
	_, err := c.ask(ctx, subset, operator+subset.devicePath+" "+quote(member), nil)
	return err
}

func (c *textClient) request(ctx context.Context, function legacyFunction, payload node) (node, error) {
	line := "!" + function.name
	if payload.kind != kindAbsent {
		line += " " + string(payload.appendJSON(nil))
	}
	return c.ask(ctx, c.tree.root, line, nil)
}

func (c *textClient) reference(_ context.Context, item *object) (node, error) {
	return textNode(item.name), nil
}
