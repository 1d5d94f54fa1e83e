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

// fedOutput is an output with a watchdog that a command has moved from its safe level.
//
// Feeding stops on any doubt and with the connection, and only a new command starts
// it again. The reason: a feed is a set, so a late one would move the output again.
type fedOutput struct {
	pin
	// fed is when the last set that the device took was sent.
	fed time.Time
}

func (d *digital) startBackground(context.Context) error {
	d.run(d.runBackground)
	return nil
}

// runBackground feeds the watchdogs, and reads the levels again after the stream has lost edges.
func (d *digital) runBackground(ctx context.Context) error {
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
	d.requesting.take()
	defer d.requesting.release()
	for channel, h := range d.fedOutputs {
		if reason := d.feedOne(ctx, h); reason != "" && ctx.Err() == nil {
			delete(d.fedOutputs, channel)
			message := fmt.Sprintf("%s is left to its watchdog until it is set again: %s", h.path, reason)
			d.host.Logger().Warn(message)
			d.host.Event(point.LogEvent("warning", message))
		}
	}
}

// feedOne returns why feeding must stop, if it must.
func (d *digital) feedOne(ctx context.Context, h fedOutput) (reason string) {
	// A feed is a set, and after such a reload no command could switch the output back.
	if err := point.RulesOf(d.host).CheckWrite(h.level(), point.Bool(!h.safe)); err != nil {
		return err.Error()
	}
	d.levelsMu.Lock()
	level := d.known.value(h.pin)
	d.levelsMu.Unlock()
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
	d.fedOutputs[h.channel] = fedOutput{h.pin, now}
	return ""
}
