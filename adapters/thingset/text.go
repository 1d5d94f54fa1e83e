package thingset

import (
	"context"
	"errors"
	"strings"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

// textClient makes requests in text mode, in the wording of the device's version.
type textClient struct {
	*connection
	version codec.Version
	// notGateway is the probe's refusal, if it was that of a device that is no gateway.
	// It saves asking for the nodes.
	notGateway error
}

func openText(ctx context.Context, host point.Host, tree *tree) (client, codec.Version, error) {
	shared, err := openConnection(ctx, host, tree, func(direction point.Direction, frame []byte) string {
		return showLine(direction, string(frame), tree.mayHoldSecrets.Load())
	})
	if err != nil {
		return nil, 0, err
	}
	c := &textClient{connection: shared}
	c.syncRequest = c.syncLine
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
	for i, probe := range []string{"?/", "!info", codec.WithChecksum("?/"), codec.ShellCommand + "?/"} {
		send := func() error { return c.port.Send([]byte(probe + "\n")) }
		m, answered, err := c.exchange.Try(ctx, c.host.Settings().Timeout, send, func(m codec.Message) bool { return !m.Unreadable })
		if err != nil {
			return err
		}
		if !answered {
			continue
		}
		c.shell.Store(strings.HasPrefix(probe, codec.ShellCommand))
		if m.Status == codec.StatusNoGateway {
			c.notGateway = failure(m)
		}
		if c.version = versionOf(m); c.version != 0 {
			c.outOfSync[""] = i > 0 && c.version != codec.V02 // this may answer an earlier probe
			return nil
		}
		return errors.New("the device missed the first request, so its version is not known yet")
	}
	return c.noAnswerError("the protocol")
}

// versionOf returns the version that a probe's answer shows, or 0.
func versionOf(m codec.Message) codec.Version {
	switch {
	case m.Status.Legacy():
		return codec.V02
	case !m.Dotted:
		return codec.V06
	case m.Payload.Kind != codec.KindArray:
		return 0
	}
	found := codec.V03
	for _, name := range m.Payload.Strings() {
		switch {
		case name == "_pub" || name == "_Pub" || prefixOf(name) != 0:
			return codec.V05
		case name == ".pub" || name == "rpc" || name == "meas":
			found = codec.V04
		case name != "" && 'A' <= name[0] && name[0] <= 'Z' && found == codec.V03:
			found = codec.V05
		case name == "pub":
			return codec.V03
		}
	}
	return found
}

// requests is built for each request, because the reader may see a first checksum at any time.
func (c *textClient) requests() codec.TextRequests {
	return codec.TextRequests{Version: c.version, Shell: c.shell.Load(), Checksums: c.checksums.Load()}
}

// ask sends a request to the node that has the object.
func (c *textClient) ask(ctx context.Context, about *object, line string, use func(codec.Value)) (codec.Value, error) {
	frame, err := c.requests().Encode(line)
	if err != nil {
		return codec.Value{}, wire.Invalid(err)
	}
	return c.roundTrip(ctx, request{frame: frame, to: about.nodeID(), use: use})
}

func (c *textClient) syncLine(nodeID string) ([]byte, func(codec.Status) bool) {
	line, refusal := c.requests().Get(syncPath(nodeID)), codec.StatusNotFound
	if c.version == codec.V02 {
		line, refusal = "!sync", codec.StatusUnknownFunction
	}
	return c.requests().EncodeUnchecked(line), func(s codec.Status) bool { return s == refusal }
}

func (c *textClient) read(ctx context.Context, o *object, use func(codec.Value)) error {
	_, err := c.ask(ctx, o, c.requests().Get(o.devicePath), use)
	return err
}

func (c *textClient) list(ctx context.Context, group *object) ([]string, error) {
	if group.devicePath == "/" && c.notGateway != nil {
		return nil, c.notGateway
	}
	names, err := c.ask(ctx, group, c.requests().List(group.devicePath), nil)
	return names.Strings(), err
}

func (c *textClient) write(ctx context.Context, item *object, value point.Value) error {
	line, err := c.requests().Update(item.parent.devicePath, item.name, payloadOf(value))
	if err != nil {
		return wire.Invalid(err)
	}
	_, err = c.ask(ctx, item, line, nil)
	return err
}

func (c *textClient) exec(ctx context.Context, function *object, args []point.Value) (codec.Value, error) {
	payloads := make([]codec.Value, len(args))
	for i, arg := range args {
		payloads[i] = payloadOf(arg)
	}
	line, err := c.requests().Exec(function.devicePath, payloads)
	if err != nil {
		return codec.Value{}, wire.Invalid(err)
	}
	return c.ask(ctx, function, line, nil)
}

func (c *textClient) types(ctx context.Context, items []*object) ([]string, error) {
	overlay, paths := metadataRequest(items)
	answer, err := c.ask(ctx, items[0], c.requests().Fetch(overlay, paths), nil)
	return typesIn(answer), err
}

func (c *textClient) setMember(ctx context.Context, subset *object, member string, wanted bool) error {
	_, err := c.ask(ctx, subset, c.requests().SetMember(subset.devicePath, member, wanted), nil)
	return err
}

func (c *textClient) request(ctx context.Context, function codec.LegacyFunction, payload codec.Value) (codec.Value, error) {
	return c.ask(ctx, c.tree.root, c.requests().Legacy(function, payload), nil)
}

func (c *textClient) reference(_ context.Context, item *object) (codec.Value, error) {
	return codec.Text(item.name), nil
}
