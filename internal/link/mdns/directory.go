package mdns

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"edgebridge/point"
)

// maxEntries bounds the instances, and the hosts, that one search remembers.
const maxEntries = 4096

// Device is one instance of a link's service type, and the other services of its host.
type Device struct {
	ID string
	// Type is the link's service type.
	Type    string
	Address netip.Addr
	Port    int
	// Text holds the strings of its TXT record, usually "key=value".
	Text     []string
	Services []point.Service
}

type instance struct {
	name        name
	serviceType string
	host        name // folded; empty until the SRV record has come
	port        int
	text        []string
}

// directory is what a search has heard so far. Its keys are folded.
type directory struct {
	types     []string
	instances map[name]*instance
	hosts     map[name]netip.Addr
	// skipped counts malformed messages, and records past maxEntries.
	skipped int
}

func newDirectory(types []string) *directory {
	return &directory{types: types, instances: map[name]*instance{}, hosts: map[name]netip.Addr{}}
}

func (d *directory) hear(message []byte, from netip.Addr) {
	records, err := decodeResponse(message)
	if err != nil {
		d.skipped++
	}
	for _, r := range records {
		switch r.kind {
		case typeA:
			d.hearAddress(r, from)
		case typePTR:
			d.instance(r.target, r.goodbye)
		case typeSRV:
			if found := d.instance(r.owner, r.goodbye); found != nil {
				found.host, found.port = r.target.folded(), r.port
			}
		case typeTXT:
			if found := d.instance(r.owner, r.goodbye); found != nil {
				found.text = slices.DeleteFunc(r.text, func(text string) bool { return text == "" })
			}
		}
	}
}

func (d *directory) hearAddress(r record, from netip.Addr) {
	host := r.owner.folded()
	switch _, known := d.hosts[host]; {
	case r.goodbye || r.address.IsUnspecified() || r.address.IsMulticast():
	case r.address.IsLoopback() && !from.IsLoopback(): // that would be this gateway
	case !known && len(d.hosts) >= maxEntries:
		d.skipped++
	case !known || r.address == from: // of several addresses, the one that answered is reachable
		d.hosts[host] = r.address
	}
}

// instance returns the entry for a name, or nil if it is unwanted or withdrawn.
func (d *directory) instance(n name, goodbye bool) *instance {
	key := n.folded()
	if goodbye {
		delete(d.instances, key)
		return nil
	}
	if known := d.instances[key]; known != nil {
		return known
	}
	_, service := key.cut()
	at := slices.IndexFunc(d.types, func(wanted string) bool { return serviceName(wanted).folded() == service })
	if at < 0 {
		return nil
	}
	if len(d.instances) >= maxEntries {
		d.skipped++
		return nil
	}
	d.instances[key] = &instance{name: n, serviceType: d.types[at]}
	return d.instances[key]
}

// queries asks for every type, and for the records that answers have left out. Those
// go apart, so that a responder that cannot read an odd name still hears of the types.
func (d *directory) queries() [][]question {
	var types, all []question
	for _, serviceType := range d.types {
		types = append(types, question{serviceName(serviceType), typePTR})
	}
	for _, found := range d.instances {
		if found.host == "" {
			all = append(all, question{found.name, typeSRV}, question{found.name, typeTXT})
		} else if !d.hosts[found.host].IsValid() {
			all = append(all, question{found.host, typeA})
		}
	}
	return slices.AppendSeq(slices.Collect(slices.Chunk(types, questionsPerQuery)), slices.Chunk(all[:min(len(all), mostQuestions)], questionsPerQuery))
}

// devices returns the complete instances of a type, by id.
func (d *directory) devices(linkType string) (all []Device) {
	byAddress := map[netip.Addr][]*instance{}
	for _, found := range d.instances {
		if address := d.hosts[found.host]; address.IsValid() && found.port != 0 {
			byAddress[address] = append(byAddress[address], found)
		}
	}
	for address, instances := range byAddress {
		slices.SortFunc(instances, func(a, b *instance) int { return cmp.Or(a.port-b.port, cmp.Compare(a.name, b.name)) })
		for _, found := range instances {
			if found.serviceType == linkType {
				id, _ := found.name.cut()
				all = append(all, Device{id, linkType, address, found.port, found.text, servicesOf(id, linkType, instances)})
			}
		}
	}
	slices.SortFunc(all, func(a, b Device) int { return cmp.Compare(a.ID, b.ID) })
	return all
}

func servicesOf(id, linkType string, sameAddress []*instance) (services []point.Service) {
	var neighbours []name
	for _, found := range sameAddress {
		if label, _ := found.name.cut(); found.serviceType == linkType && label != id {
			neighbours = append(neighbours, name(label+"-").folded())
		}
	}
	own := name(id + "-").folded()
	for _, found := range sameAddress {
		label, _ := found.name.cut()
		leads := func(prefix name) bool { return strings.HasPrefix(string(name(label).folded()), string(prefix)) }
		// Where devices share an address, a service is that of the longest id that leads its name.
		foreign := slices.ContainsFunc(neighbours, func(other name) bool { return leads(other) && (!leads(own) || len(other) > len(own)) })
		if found.serviceType == linkType || foreign {
			continue
		}
		if leads(own) {
			label = label[len(own):]
		}
		services = append(services, point.Service{Name: label, Type: found.serviceType, Port: found.port})
	}
	return services
}
