// Package codec turns ThingSet's bytes into messages and back, for v0.2 to v0.6.
// It does no I/O and knows nothing of points.
//
// A payload is a [Value] in both modes.
//
// In text mode, [DecodeLine] reads what a device sends and [TextRequests] writes
// requests. In binary mode, [DecodeWhole] and [DecodeBinary] read, and
// [EncodeRequest], [LegacyRequest] and [LegacyListing] write.
//
// Binary messages here are bare. Package framing delimits them on a byte stream;
// a transport that delimits messages itself needs only [DecodeWhole]. Package
// mask renders messages without their secrets.
package codec
