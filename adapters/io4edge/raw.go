package io4edge

import (
	"context"
	"fmt"

	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/point"
)

func rawValue(typeURL string, data []byte) point.Value {
	return point.Marshal(struct {
		TypeURL string      `json:"type_url"`
		Data    point.Value `json:"data"`
	}{typeURL, point.Bytes(data)})
}

// openRaw offers the envelope alone, for a block whose messages the adapter does not know.
func openRaw(ctx context.Context, c *connection) (*function, error) {
	if len(c.Configuration) > 0 && c.mayConfigure() {
		if _, err := c.askBytes(ctx, codec.ConfigurationSet, c.Configuration); err != nil {
			return nil, fmt.Errorf("its configuration was not taken: %w", err)
		}
	}
	// The options are carried as unknown fields, which are sent as they are.
	request, messages := &pb.Empty{}, &batcher{path: c.path("messages")}
	request.ProtoReflect().SetUnknown([]byte(c.StreamOptions))
	f := &function{stream: &stream{request: request, batchers: []*batcher{messages}, takeWhole: func(message *codec.Bucket) {
		if len(message.Samples) > 0 {
			messages.add(message.Delivered, rawValue(string(message.TypeURL), message.Samples))
		}
	}}}
	f.add(control{Point: c.point(point.KindStream, "messages", "messages", point.TypeJSON)},
		c.rawAction("describe", codec.Describe), c.rawAction("configuration_get", codec.ConfigurationGet), c.rawAction("configuration_set", codec.ConfigurationSet),
		c.rawAction("control_get", codec.ControlGet), c.rawAction("control_set", codec.ControlSet))
	return f, nil
}

func (c *connection) rawAction(name string, op codec.Operation) control {
	p := c.action(name, string(op), point.Arg{Name: "data", Type: point.TypeBytes, Optional: true})
	// An unknown write might reboot or erase something.
	p.Admin, p.Category = op == codec.ConfigurationSet || op == codec.ControlSet, point.CategoryInternal
	return control{Point: p, call: func(ctx context.Context, args point.Args) (point.Outcome, error) {
		answer, err := c.askBytes(ctx, op, args["data"].Bytes())
		if answer == nil {
			return point.Outcome{}, err
		}
		return point.Outcome{Value: rawValue(answer.TypeUrl, answer.Value)}, nil
	}}
}
