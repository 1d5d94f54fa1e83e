// Package pb holds the io4edge messages.
//
// Field numbers and wire types are the device's. Message names are not: the
// adapter spells type URLs itself, so blocks can share a message and empty
// messages need no code. Members of a oneof are plain fields, which look the
// same on the wire. Text from a device is bytes, because a string that is not
// UTF-8 would make its whole message undecodable.
package pb

//go:generate protoc --proto_path=../../.. --go_out=../../.. --go_opt=paths=source_relative io4edge/internal/pb/core.proto io4edge/internal/pb/envelope.proto io4edge/internal/pb/blocks.proto
