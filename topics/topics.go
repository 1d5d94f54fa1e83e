// Package topics names edgebridge's MQTT topics and encodes their payloads, as
// pure functions.
package topics

import (
	"slices"
	"strings"
	"unicode/utf8"

	"edgebridge/point"
)

// The payloads of status topics.
const (
	Online  = "online"
	Offline = "offline"
)

// StatusPayload returns [Online] or [Offline].
func StatusPayload(online bool) []byte {
	if online {
		return []byte(Online)
	}
	return []byte(Offline)
}

// Tree is the topic tree of one gateway.
type Tree struct {
	Prefix, Gateway string
}

// Root is the start of every topic of the gateway.
func (t Tree) Root() string { return t.Prefix + "/" + t.Gateway }

// GatewayStatus is the topic of the gateway's status and will.
func (t Tree) GatewayStatus() string { return t.Root() + "/status" }

// Live is the topic that says whether the states show the present: it is [Offline]
// while old readings are being replayed.
func (t Tree) Live() string { return t.Root() + "/live" }

// Status is the topic of a device's status.
func (t Tree) Status(device string) string { return t.below(device, "status", "") }

// Meta is the topic of a device's description.
func (t Tree) Meta(device string) string { return t.below(device, "meta", "") }

// State is the topic of a point's current value.
func (t Tree) State(device, path string) string { return t.below(device, "state", path) }

// AppendState appends the topic that State returns, without allocating.
func (t Tree) AppendState(dst []byte, device, path string) []byte {
	return t.appendBelow(dst, device, "state", path)
}

// Stream is the topic of a stream point's batches.
func (t Tree) Stream(device, path string) string { return t.below(device, "stream", path) }

// Event is the topic of an event point, or of a built-in event.
func (t Tree) Event(device, path string) string { return t.below(device, "events", path) }

// Command is the topic on which a point is set, read or called.
func (t Tree) Command(device string, verb point.Verb, path string) string {
	return t.below(device, string(verb), path)
}

// Result is the topic of the results of commands to a point.
func (t Tree) Result(device, path string) string { return t.below(device, "result", path) }

func (t Tree) below(device, branch, path string) string {
	var buffer [128]byte
	return string(t.appendBelow(buffer[:0], device, branch, path))
}

func (t Tree) appendBelow(dst []byte, device, branch, path string) []byte {
	dst = append(append(dst, t.Prefix...), '/')
	dst = append(append(dst, t.Gateway...), '/')
	dst = append(append(dst, device...), '/')
	dst = append(dst, branch...)
	if path != "" {
		dst = append(append(dst, '/'), path...)
	}
	return dst
}

// CommandFilters are the subscriptions that bring every command.
func (t Tree) CommandFilters() []string {
	return []string{t.Command("+", point.VerbSet, "#"), t.Command("+", point.VerbGet, "#"), t.Command("+", point.VerbCall, "#")}
}

// Split takes apart a topic below a device of this gateway. The branch is
// "state", "set" and so on.
func (t Tree) Split(topic string) (device, branch, path string, ok bool) {
	rest, ours := strings.CutPrefix(topic, t.Root()+"/")
	device, rest, hasBranch := strings.Cut(rest, "/")
	branch, path, _ = strings.Cut(rest, "/")
	if !ours || !hasBranch {
		return "", "", "", false
	}
	return device, branch, path, true
}

var branches = []string{"status", "meta", "state", "batch", "stream", "events", "set", "get", "call", "result"}

// UsableResponseTopic reports whether a result may be sent to a command's
// response topic. Otherwise a client could have the bridge overwrite a state, or
// command a device, with the bridge's own permissions.
func (t Tree) UsableResponseTopic(topic string) bool {
	if topic == "" || topic[0] == '$' || !utf8.ValidString(topic) {
		return false
	}
	for level := range strings.SplitSeq(topic, "/") {
		if level != "" && point.CleanName(level) != level {
			return false
		}
	}
	rest, underPrefix := strings.CutPrefix(topic, t.Prefix+"/")
	levels := strings.Split(rest, "/")
	own := len(levels) == 2 && (levels[1] == "status" || levels[1] == "live") || len(levels) > 2 && slices.Contains(branches, levels[2])
	return !underPrefix || !own
}
