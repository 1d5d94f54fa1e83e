package thingset

import (
	"context"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// client makes requests in the mode and the version of one device.
type client interface {
	// read gets an object's value: for a group, the values of its children. use
	// gets it in wire order with the reports around it.
	read(ctx context.Context, o *object, use func(codec.Value)) error
	// list gets the names of a group's children.
	list(ctx context.Context, group *object) ([]string, error)
	write(ctx context.Context, item *object, value point.Value) error
	exec(ctx context.Context, function *object, args []point.Value) (codec.Value, error)
	// resync returns nil once a node that has left a request unanswered has answered another.
	resync(ctx context.Context, nodeID string) error
}

// treeClient is what versions from v0.3 on add.
type treeClient interface {
	// types asks the optional _Metadata overlay about items of one node, in order.
	types(ctx context.Context, items []*object) ([]string, error)
	// setMember adds a member to a subset or removes it.
	setMember(ctx context.Context, subset *object, member string, wanted bool) error
}

// legacyClient is what v0.2 adds.
type legacyClient interface {
	// request uses the pub or the log function. An absent payload asks for a list.
	request(ctx context.Context, function codec.LegacyFunction, payload codec.Value) (codec.Value, error)
	// reference returns what stands for an item in a payload.
	reference(ctx context.Context, item *object) (codec.Value, error)
}

// idClient is what binary mode adds.
type idClient interface {
	// fetchIDs reads the ids of a group's children into the tree.
	fetchIDs(ctx context.Context, group *object) error
	nameOf(ctx context.Context, id codec.ID) (string, error)
}

// metadataRequest returns the path and the payload that ask for the types of items.
func metadataRequest(items []*object) (string, codec.Value) {
	paths := codec.Array()
	for _, item := range items {
		paths.Children = append(paths.Children, codec.Text(item.localPath()))
	}
	return items[0].nodeRoot().pathOf("_Metadata"), paths
}

func typesIn(answer codec.Value) []string {
	types := make([]string, len(answer.Children))
	for i, entry := range answer.Children {
		found, _ := entry.Member("type")
		types[i] = found.Text()
	}
	return types
}
