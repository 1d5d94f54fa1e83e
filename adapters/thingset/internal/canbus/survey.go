package canbus

import (
	"context"
	"io"
	"sync"
	"time"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/codec/canframe"
	"edgebridge/internal/base/wake"
	"edgebridge/internal/link/can"
)

// Sighting is a node that a survey has found. v0.3 stands for v0.4 too.
type Sighting struct {
	ID      NodeID
	Version codec.Version
}

// Survey lists the nodes of every version on a link, which it closes. It sends only
// discoveries. Nodes before v0.6 are found if they publish within the time to listen.
func Survey(ctx context.Context, link io.ReadWriteCloser, listen time.Duration) ([]Sighting, error) {
	var claims [256][]canframe.EUI
	var publishes [256]codec.Version
	reader := can.Reader{Frame: func(f can.Frame) {
		const enough = 8 // of nodes with one address
		source := canframe.Source(f.ID)
		if canframe.KindOf(codec.V06, f.ID, len(f.Data)) == canframe.Claim && len(claims[source]) < enough {
			claims[source] = append(claims[source], canframe.EUI(f.Data))
		} else if version := publishingVersion(f); version != 0 {
			publishes[source] = version
		}
	}}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var reading sync.WaitGroup
	reading.Go(func() {
		for buffer := make([]byte, 1024); ctx.Err() == nil; {
			if n, err := link.Read(buffer); err != nil {
				fail(err)
			} else if err := reader.Feed(buffer[:n]); err != nil {
				fail(err)
			}
		}
	})
	err := sweep(ctx, func(addresses ...canframe.Address) error { return writeDiscoveries(link, addresses) })
	if err == nil {
		err = wake.Pause(ctx, listen)
	}
	link.Close()
	reading.Wait()

	var found []Sighting
	listed := map[canframe.EUI]canframe.Address{}
	for address, version := range publishes {
		for _, eui := range claims[address] {
			if at, isListed := listed[eui]; !isListed {
				found, listed[eui] = append(found, Sighting{NodeID{EUI: eui}, codec.V06}), canframe.Address(address)
			} else if int(at) != address {
				return nil, errTwins(at, canframe.Address(address))
			}
		}
		if version != 0 && claims[address] == nil {
			found = append(found, Sighting{NodeID{Address: canframe.Address(address)}, version})
		}
	}
	return found, err
}

// publishingVersion returns the version before v0.6 in which a frame is a whole publication, or 0.
func publishingVersion(f can.Frame) codec.Version {
	isItemIn := func(v codec.Version) bool { return canframe.KindOf(v, f.ID, len(f.Data)) == canframe.Item }
	_, isCBOR := codec.DecodeItem(f.Data)
	_, isLegacy := codec.DecodeLegacyItem(f.Data, false)
	switch {
	case isCBOR && isItemIn(codec.V05):
		return codec.V05
	case isCBOR && isItemIn(codec.V03):
		return codec.V03
	case isLegacy && isItemIn(codec.V02):
		return codec.V02
	default:
		return 0
	}
}
