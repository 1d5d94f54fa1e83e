package thingset

import (
	"context"
	"errors"
	"sync/atomic"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// textClient makes requests in text mode, in the wording of the device's version.
type textClient struct {
	*connection
	version codec.Version
	// notGateway is the probe's refusal, if it was that of a device that is no gateway.
	// It saves asking for the nodes.
	notGateway error
	// shell is nil unless the port runs a Zephyr shell, or is being probed for one.
	shell atomic.Pointer[shellLink]
	// mayBeShell means that a prompt or an echo has come.
	mayBeShell, sawPrompt atomic.Bool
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

// requests is built for each request, because the reader may see a first checksum at any time.
func (c *textClient) requests() codec.TextRequests {
	return codec.TextRequests{Version: c.version, Checksums: c.checksums.Load()}
}

// ask sends a request to the node that has the object.
func (c *textClient) ask(ctx context.Context, about *object, line string, use func(codec.Value)) (codec.Value, error) {
	frame, err := c.requests().Encode(line)
	if err != nil {
		return codec.Value{}, wire.Invalid(err)
	}
	r := request{frame: frame, to: about.nodeID(), use: use}
	// A line that a shell has not echoed was never entered, so even a call may be typed again.
	const tries = 2
	for range tries {
		var answer codec.Value
		if answer, err = c.roundTrip(ctx, r); !errors.Is(err, errNoEcho) || errors.Is(err, errNotSent) {
			return answer, err
		}
	}
	return codec.Value{}, notSent(err)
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
