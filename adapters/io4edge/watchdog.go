package io4edge

import (
	"context"
	"fmt"
	"time"

	"edgebridge/point"
)

const (
	shortestWatchdog = 500 * time.Millisecond
	feedsPerTimeout  = 5
)

// hold is a guarded output that a command has moved from its safe level.
//
// A feed is a set, so a late one would move the output again. Hence a hold ends for
// good on any doubt, belongs to one connection, and only a new command renews it.
type hold struct {
	pin
	// fed is when the last set that the device took was sent.
	fed time.Time
}

func (d *digital) startKeeping(context.Context) error {
	d.run(d.keep)
	return nil
}

// keep feeds the watchdogs, and reads the levels again after the stream has lost edges.
func (d *digital) keep(ctx context.Context) error {
	var shortest time.Duration
	for _, p := range d.pins {
		if p.watchdog > 0 && (shortest == 0 || p.watchdog < shortest) {
			shortest = p.watchdog
		}
	}
	var feeds <-chan time.Time
	if shortest > 0 {
		feeds = time.Tick(max(shortest/feedsPerTimeout, readBackEvery))
	}
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-d.reread:
			_ = d.poll(ctx) // the next poll reports a lasting failure
		case <-feeds:
			d.feed(ctx)
		}
	}
}

func (d *digital) feed(ctx context.Context) {
	d.turn.Lock()
	defer d.turn.Unlock()
	for channel, h := range d.held {
		if reason := d.feedOne(ctx, h); reason != "" && ctx.Err() == nil {
			delete(d.held, channel)
			message := fmt.Sprintf("%s is left to its watchdog until it is set again: %s", h.path, reason)
			d.host.Logger().Warn(message)
			d.host.Event(point.LogEvent("warning", message))
		}
	}
}

// feedOne returns why the hold must end, if it must.
func (d *digital) feedOne(ctx context.Context, h hold) (reason string) {
	d.seen.Lock()
	level := d.known.value(h.pin)
	d.seen.Unlock()
	// Healthy means that a command to switch the output back could arrive.
	healthy, now := d.host.Upstream().Connected, time.Now()
	switch late := now.Sub(h.fed) > h.watchdog-h.watchdog/feedsPerTimeout; {
	case late && !healthy:
		return "the broker is unreachable"
	case late:
		return "it was not fed in time"
	case level != point.Bool(!h.safe):
		return "something else has changed it"
	case !healthy:
		return ""
	}
	if err := d.drive(ctx, h.channel, !h.safe); err != nil {
		return err.Error()
	}
	d.held[h.channel] = hold{h.pin, now}
	return ""
}
