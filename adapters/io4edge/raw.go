package io4edge

import (
	"context"
	"fmt"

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
		if _, err := c.askBytes(ctx, configurationSet, c.Configuration); err != nil {
			return nil, fmt.Errorf("its configuration was not taken: %w", err)
		}
	}
	// The options are carried as unknown fields, which are sent as they are.
	request, messages := &pb.Empty{}, &track{path: c.path("messages")}
	request.ProtoReflect().SetUnknown([]byte(c.StreamOptions))
	f := &function{stream: &stream{request: request, tracks: []*track{messages}, takeWhole: func(message *bucket) {
		if len(message.samples) > 0 {
			messages.add(message.delivered, rawValue(string(message.typeURL), message.samples))
		}
	}}}
	f.add(control{Point: c.point(point.KindStream, "messages", "messages", point.TypeJSON)},
		c.rawAction("describe", describe), c.rawAction("configuration_get", configurationGet), c.rawAction("configuration_set", configurationSet),
		c.rawAction("control_get", controlGet), c.rawAction("control_set", controlSet))
	return f, nil
}

func (c *connection) rawAction(name string, a action) control {
	p := c.action(name, string(a), point.Arg{Name: "data", Type: point.TypeBytes, Optional: true})
	// An unknown write might reboot or erase something.
	p.Admin, p.Category = a == configurationSet || a == controlSet, point.CategoryInternal
	return control{Point: p, call: func(ctx context.Context, args point.Args) (point.Outcome, error) {
		answer, err := c.askBytes(ctx, a, args["data"].Bytes())
		if answer == nil {
			return point.Outcome{}, err
		}
		return point.Outcome{Value: rawValue(answer.TypeUrl, answer.Value)}, nil
	}}
}
