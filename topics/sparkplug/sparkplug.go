// Package sparkplug names Sparkplug B 3.0 topics and encodes their payloads, as
// pure functions.
package sparkplug

import (
	"encoding/json"
	"math"
	"strings"

	"edgebridge/point"
)

// Namespace is the first level of every Sparkplug topic.
const Namespace = "spBv1.0"

// The metrics that every edge node has.
const (
	BirthSequence = "bdSeq"
	Rebirth       = "Node Control/Rebirth"
)

// Node names the topics of one edge node.
type Node struct {
	Group, ID string
}

// Topic returns the topic of a message type such as "DDATA". device is empty for
// the node's own types.
func (n Node) Topic(messageType, device string) string {
	return strings.TrimSuffix(Namespace+"/"+n.Group+"/"+messageType+"/"+n.ID+"/"+device, "/")
}

// StateTopic is where a host application says whether it is online.
func StateTopic(host string) string { return Namespace + "/STATE/" + host }

// ParseState reads a host's state. ok is false if the payload is not one.
func ParseState(payload []byte) (online bool, timestamp uint64, ok bool) {
	var state struct {
		Online    *bool   `json:"online"`
		Timestamp *uint64 `json:"timestamp"`
	}
	if json.Unmarshal(payload, &state) != nil || state.Online == nil || state.Timestamp == nil {
		return false, 0, false
	}
	return *state.Online, *state.Timestamp, true
}

// DataType is a metric's type.
type DataType uint8

// The types that edgebridge publishes.
const (
	Int64   DataType = 4
	UInt64  DataType = 8
	Double  DataType = 10
	Boolean DataType = 11
	String  DataType = 12
	Bytes   DataType = 17
)

// Further types, which properties and hosts use.
const (
	typeInt8  DataType = 1
	typeInt16 DataType = 2
	typeInt32 DataType = 3
)

// TypeOf returns the type of a point's metric. An event is the JSON text of its
// fields. An action is written to: true calls one that needs no arguments, and
// text gives the arguments of the others.
func TypeOf(p point.Point) DataType {
	switch {
	case p.Kind == point.KindAction && len(p.Args) == 0:
		return Boolean
	case p.Kind == point.KindAction || p.Kind == point.KindEvent:
		return String
	case p.Type == point.TypeInt && p.Max != nil && *p.Max > math.MaxInt64:
		return UInt64
	default:
		return TypeOfValue(p.Type)
	}
}

// TypeOfValue returns the metric type that holds values of a type.
func TypeOfValue(t point.Type) DataType {
	switch t {
	case point.TypeBool:
		return Boolean
	case point.TypeInt:
		return Int64
	case point.TypeFloat:
		return Double
	case point.TypeBytes:
		return Bytes
	default:
		return String
	}
}
