package io4edge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

const coreService = "_io4edge-core._tcp"

func blockService(blockType string) string { return "_io4edge_" + blockType + "._tcp" }

func typeOfService(service point.Service) string {
	return strings.TrimSuffix(strings.TrimPrefix(service.Type, "_io4edge_"), "._tcp")
}

func blockServices() (types []string) {
	rawOnly := []string{"bitbusSniffer", "digiwave", "eeprom", "mvbDebug", "pixelDisplay", "programmablePsu", "ssm"}
	for _, name := range append(knownTypeNames(), rawOnly...) {
		types = append(types, blockService(name))
	}
	return types
}

// browseAgainAfter are the waits before mDNS is asked again for blocks that it may have missed.
var browseAgainAfter = [...]time.Duration{5 * time.Second, time.Minute}

var errBlockFound = errors.New("it is being connected again, because it announces a block that was missed")

// findBlocks gives each configured block its port. Without any, it takes all that are announced.
func (d *driver) findBlocks(ctx context.Context, host point.Host) error {
	services, err := d.browse(ctx, host)
	if err == nil {
		d.assignPorts(services)
	}
	return err
}

// findPort asks again for a configured block whose announcement may have been lost.
func (d *driver) findPort(ctx context.Context, host point.Host, b *block) {
	if services, err := d.browse(ctx, host); err == nil {
		b.Port, b.whyNoPort = b.portAmong(services, d.options.Blocks)
	}
}

// lookForMissedBlocks is for a device without configured blocks. It ends the session
// if it finds one, since a session's blocks are fixed.
func (d *driver) lookForMissedBlocks(ctx context.Context, host point.Host) error {
	isNew := func(service point.Service) bool {
		return !slices.ContainsFunc(d.blocks, func(b *block) bool { return b.Port == service.Port })
	}
	for _, wait := range browseAgainAfter {
		if wake.Pause(ctx, wait) != nil {
			break
		}
		if services, err := d.browse(ctx, host); err == nil && len(d.blocks) < maxBlocks && slices.ContainsFunc(services, isNew) {
			return errBlockFound
		}
	}
	return nil
}

func (d *driver) browse(ctx context.Context, host point.Host) ([]point.Service, error) {
	var types []string
	for _, o := range d.options.Blocks {
		if o.Port == 0 {
			types = append(types, blockService(o.blockType().name))
		}
	}
	if len(d.options.Blocks) == 0 {
		types = blockServices()
	} else if len(types) == 0 {
		return nil, nil
	}
	return host.Browse(ctx, slices.Compact(slices.Sorted(slices.Values(types))))
}

func (d *driver) assignPorts(services []point.Service) {
	if len(d.options.Blocks) == 0 {
		d.addAnnounced(services)
	}
	for i, o := range d.options.Blocks {
		if o.Port == 0 {
			d.blocks[i].Port, d.blocks[i].whyNoPort = d.blocks[i].portAmong(services, d.options.Blocks)
		}
	}
}

// addAnnounced makes a block of each service. One that is known keeps its settings, and
// one that has merely not answered this time keeps its port.
func (d *driver) addAnnounced(services []point.Service) {
	var names point.Names
	names.Claim("", coreName)
	var blocks []*block
	for _, service := range services[:min(len(services), maxBlocks)] {
		o := blockOptions{Type: typeOfService(service)}
		_, known := knownType(o.Type)
		o.Name, o.Raw = names.Claim("", cmp.Or(service.Name, o.Type)), !known
		b := newBlock(o)
		if at := slices.IndexFunc(d.blocks, func(old *block) bool { return old.Name == o.Name && old.Type == o.Type }); at >= 0 {
			b = d.blocks[at]
		}
		b.Port = service.Port
		blocks = append(blocks, b)
	}
	for _, old := range d.blocks {
		replaced := slices.ContainsFunc(blocks, func(b *block) bool { return b.Name == old.Name || b.Port == old.Port })
		if !replaced && len(blocks) < maxBlocks {
			blocks = append(blocks, old)
		}
	}
	d.blocks = blocks
}

// portAmong finds the block's port. It never guesses between two blocks of a type,
// because they are wired to different things.
func (b *block) portAmong(services []point.Service, configured []blockOptions) (port int, problem string) {
	var names []string
	for _, service := range services {
		if typeOfService(service) != b.Type {
			continue
		}
		if strings.EqualFold(service.Name, cmp.Or(b.Instance, b.Name)) {
			return service.Port, ""
		}
		names, port = append(names, service.Name), service.Port
	}
	hasSibling := slices.ContainsFunc(configured, func(o blockOptions) bool { return o.Name != b.Name && o.blockType().name == b.Type })
	switch {
	case len(names) == 0:
		return 0, fmt.Sprintf("the device announces no block of the type %s", b.Type)
	case len(names) == 1 && b.Instance == "" && !hasSibling:
		return port, ""
	default:
		return 0, fmt.Sprintf("set the block's instance to one of the %s blocks that the device announces: %s", b.Type, strings.Join(names, ", "))
	}
}
