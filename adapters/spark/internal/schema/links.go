package schema

import (
	"google.golang.org/protobuf/encoding/protowire"

	"edgebridge/adapters/spark/internal/codec/record"
)

// Link is a setting that names another block.
type Link struct {
	Target uint32
	// Drives means that it lets its block change the target.
	Drives bool
}

// Links returns the links among a message's settings, at any depth. ok is false
// if a setting is not coded as the schema says, and so may hide one.
func (m *Message) Links(message []byte) (links []Link, ok bool) {
	ok = record.Valid(message)
	for _, f := range m.Fields {
		if !f.Writable {
			continue
		}
		for r := range record.All(record.Only(message, f.Number)) {
			packed := f.List && r.Type == protowire.BytesType
			ok = ok && (r.Type == f.WireType() || packed)
			switch f.Kind {
			case KindMessage:
				inner, valid := f.Message.Links(r.Data)
				links, ok = append(links, inner...), ok && valid
			case KindLink:
				ids, valid := record.Numbers(r.Raw, f.Number, protowire.VarintType)
				for _, id := range ids {
					links = append(links, Link{uint32(id), !f.watches})
				}
				ok = ok && valid
			}
		}
	}
	return links, ok
}
