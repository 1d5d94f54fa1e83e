package probe

import (
	"context"
	"fmt"
	"time"

	"edgebridge/bridge"
	"edgebridge/config"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

const (
	surveyTime = time.Minute
	// quietTime without a new point or reading means that the device has told all.
	quietTime = time.Second
	glanceGap = 100 * time.Millisecond
)

// Survey runs the device's adapter with read-only access until it has learnt the
// points. learnt is told how many there are so far.
func Survey(ctx context.Context, found Finding, learnt func(points int)) (bridge.Snapshot, error) {
	const name = "probed"
	keys := fmt.Sprintf("name: %s, protocol: %s, link: %q, options: %s, poll: 1s, access: read-only", name, found.Protocol.Name, found.Link, found.Options)
	if found.Baud != 0 {
		keys += fmt.Sprint(", baud: ", found.Baud)
	}
	if found.Parity != "" {
		keys += fmt.Sprint(", parity: ", found.Parity)
	}
	if found.Bitrate != 0 {
		keys += fmt.Sprint(", bitrate: ", found.Bitrate)
	}
	loaded, err := config.Load(config.Sources{Text: "devices: [{" + keys + "}]"}, []point.Protocol{found.Protocol})
	if err != nil {
		return bridge.Snapshot{}, err
	}
	b := bridge.New(bridge.Options{})
	b.Apply(loaded.Devices)
	defer b.Close()
	var snapshot bridge.Snapshot
	start, lastNews, known := time.Now(), time.Now(), -1
	for time.Since(start) < surveyTime && (!snapshot.Online || time.Since(lastNews) < quietTime) {
		if err := wake.Pause(ctx, glanceGap); err != nil {
			return snapshot, err
		}
		snapshot = b.Snapshot(name)
		if size := len(snapshot.Points) + len(snapshot.Readings); size != known || !snapshot.Online {
			known, lastNews = size, time.Now()
		}
		learnt(len(snapshot.Points))
	}
	if !snapshot.Online {
		return snapshot, fmt.Errorf("the device speaks %s, but its points could not be read: %s", found.Protocol.Name, b.Health()[0].Reason)
	}
	return snapshot, nil
}
