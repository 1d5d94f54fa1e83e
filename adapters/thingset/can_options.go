package thingset

import (
	"cmp"
	"slices"
	"strings"

	"edgebridge/adapters/internal/optioncheck"
	"edgebridge/adapters/thingset/internal/canbus"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/internal/link"
	"edgebridge/point"
)

var _ point.LineSharer = (*options)(nil)

func isCAN(settings point.Settings) bool {
	address, _ := link.Parse(settings.Link, 0) // a bad link is reported where it stands
	return address.IsCAN()
}

func (o *options) canVersion() codec.Version {
	for v := codec.V02; v < codec.V06; v++ {
		if o.CANVersion == v.String() {
			return v
		}
	}
	return codec.V06
}

// Station lets nodes of different versions share a bus: each address has its own.
func (o *options) Station(settings point.Settings) point.Station {
	if !isCAN(settings) {
		return point.Station{}
	}
	station := point.Station{IDKey: "options.node"}
	if o.Node != nil {
		station.ID = *o.Node
		if id, err := canbus.ParseNodeID(*o.Node); err == nil {
			station.ID = id.String()
		}
	}
	return station
}

func (o *options) validateCAN(check optioncheck.Checker, settings point.Settings) {
	if !isCAN(settings) {
		const elsewhere = "applies only to a can:// or slcan: link"
		check.Refuse(o.Node != nil, "node", elsewhere+"; for those behind a gateway write nodes")
		check.Refuse(o.CANVersion != "", "can_version", elsewhere+"; here the version is detected")
		return
	}
	version := o.canVersion()
	check.Refuse(o.Framing != "", "framing", "does not apply on CAN")
	check.Refuse(o.Mode == modeBinary && version != codec.V06, "mode", "does not apply on CAN")
	if version == codec.V02 {
		const noRequests = "cannot be used, because v0.2 takes no requests on CAN"
		check.Refuse(o.Password != "", "password", noRequests)
		check.Refuse(len(o.Reports) > 0, "reports", noRequests)
	}
	check.Refuse(len(o.Functions) > 0, "functions", "does not apply on CAN")
	check.Refuse(len(o.FunctionIDs) > 0, "function_ids", "does not apply on CAN")
	if o.Node != nil {
		o.checkNodeID(check, "node", *o.Node)
		check.Refuse(len(o.Nodes) > 0, "nodes", "cannot stand beside node, which makes one node the device")
		return
	}
	var ids, prefixes []string
	for i, entry := range o.Nodes {
		key := optioncheck.Index("nodes", i)
		id := o.checkNodeID(check, key+".id", entry.ID).String()
		prefix := cmp.Or(entry.Name, id)
		check.Refuse(slices.Contains(ids, id), key+".id", "is already in the list")
		check.Refuse(slices.Contains(prefixes, prefix) && !slices.Contains(ids, id), key+".name", "is already taken")
		ids, prefixes = append(ids, id), append(prefixes, prefix)
	}
	for i, report := range o.Reports {
		prefix, _, _ := strings.Cut(report.Name, "/")
		id, err := canbus.ParseNodeID(prefix)
		mayBeFound := len(o.Nodes) == 0 && err == nil && id.String() == prefix && (id.Address == 0) == (version == codec.V06)
		check.Refuse(!mayBeFound && !slices.Contains(prefixes, prefix), optioncheck.Index("reports", i)+".name", "must start with a node as its paths do, such as 5EED00B0A7000001/mLive")
	}
}

func (o *options) checkNodeID(check optioncheck.Checker, key, text string) canbus.NodeID {
	id, err := canbus.ParseNodeID(text)
	check.Check(key, err)
	check.Refuse(err == nil && id.Address == 0 && o.canVersion() != codec.V06, key, "must be an address, because only v0.6 nodes tell an EUI-64")
	return id
}
