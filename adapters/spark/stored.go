package spark

import (
	"context"
	"slices"

	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/point"
)

// summary is a block in the result of an action.
type summary struct {
	Block   string `json:"block"`
	BlockID uint32 `json:"block_id,omitempty"`
	Type    string `json:"type,omitempty"`
	Groups  *byte  `json:"groups,omitempty"`
	// Fields holds the settings of a known type, and Data the bytes of another.
	Fields point.Value `json:"fields,omitzero"`
	Data   []byte      `json:"data,omitempty"`
}

func (s *session) summarise(b *block) summary {
	brief := summary{Block: b.name}
	if s.blocks.showsRoute(b, routeID) {
		brief.BlockID = b.id
	}
	if b.typeID != 0 && s.blocks.showsRoute(b, routeType) {
		brief.Type = b.typeName()
	}
	return brief
}

func (s *session) summariseID(id uint32) summary {
	return s.summarise(s.blocks.blockFor(codec.Block{ID: id}))
}

func (s *session) summariseAll(blocks []codec.Block) point.Outcome {
	all := []summary{}
	for _, listed := range blocks {
		if b := s.blocks.blockFor(codec.Block{ID: listed.ID}); s.blocks.included(b) {
			all = append(all, s.summarise(b))
		}
	}
	return point.Outcome{Value: point.Marshal(all)}
}

// summariseStored leaves out what the rules hide.
func (s *session) summariseStored(stored codec.Block) summary {
	b := s.blocks.blockFor(stored)
	full := s.summarise(b)
	if s.client.dialect == codec.Hex && s.blocks.showsRoute(b, routeGroups) {
		full.Groups = &stored.Groups
	}
	if b.layout != nil {
		full.Fields = schema.View{Links: s.blocks, SettingsOnly: true, Omitted: s.blocks.hiddenFields(b)}.Object(b.layout, stored.Content)
	} else if s.blocks.showsRoute(b, routeData) {
		full.Data = stored.Content
	}
	return full
}

func (s *session) readStored(ctx context.Context, args point.Args) (point.Outcome, error) {
	b, err := s.blocks.namedBlock(args["block"])
	if err != nil {
		return point.Outcome{}, err
	}
	reply, err := s.call(ctx, codec.OpReadStored, codec.Block{ID: b.id})
	if err != nil {
		return point.Outcome{}, err
	} else if len(reply.Blocks) != 1 {
		return point.Outcome{}, point.Errorf(point.CodeTimeout, "the device's answer does not hold the block")
	} else if err := s.blocks.checkIncluded(s.blocks.blockFor(reply.Blocks[0])); err != nil {
		return point.Outcome{}, err // it is not running, so only now is its name known
	}
	return point.Outcome{Value: point.Marshal(s.summariseStored(reply.Blocks[0]))}, nil
}

func (s *session) listStored(ctx context.Context, _ point.Args) (point.Outcome, error) {
	reply, err := s.call(ctx, codec.OpListStored, codec.Block{})
	all := []summary{}
	for _, stored := range reply.Blocks {
		if s.blocks.included(s.blocks.blockFor(stored)) {
			all = append(all, s.summariseStored(stored))
		}
	}
	return point.Outcome{Value: point.Marshal(all)}, err
}

func (s *session) listCompatible(ctx context.Context, args point.Args) (point.Outcome, error) {
	kinds := s.blocks.kinds()
	wanted := kinds[slices.IndexFunc(kinds, func(kind schema.Named) bool { return kind.Name == args["type"].String() })].Number
	if s.client.dialect == codec.Hex {
		reply, err := s.call(ctx, codec.OpListCompatible, codec.Block{Type: wanted})
		return s.summariseAll(reply.Blocks), err
	}
	// Protobuf firmware has no such request, so look in the schema.
	var compatible []codec.Block
	for _, b := range s.blocks.sorted() {
		if b.layout != nil && b.layout.Is(wanted) {
			compatible = append(compatible, b.latest)
		}
	}
	return s.summariseAll(compatible), nil
}
