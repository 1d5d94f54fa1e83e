package io4edge

import (
	"context"
	"slices"

	"google.golang.org/protobuf/proto"

	"edgebridge/point"
)

// channelList is the options of some of a block's channels.
type channelList []channelOptions

// checkOutputOptions refuses to configure a locked output, since that sets its level.
func (c *connection) checkOutputOptions(o channelOptions) error {
	if !o.isOutput() {
		return nil
	}
	return point.CheckOption(point.RulesOf(c.host), pin{path: c.path(channelName(*o.Channel))}.level(), point.Bool(o.Initial))
}

// applyChannels is [configurable.apply] for the channels whose options the rules allow.
func applyChannels[M proto.Message](ctx context.Context, c *connection, needed func(held M, channels channelList) (M, bool)) (M, error) {
	return configurable[M]{connection: c}.apply(ctx, func(held M) (M, bool) {
		var allowed channelList
		for _, o := range c.Channels {
			if err := c.checkOutputOptions(o); err == nil {
				allowed = append(allowed, o)
			} else if _, differs := needed(proto.CloneOf(held), channelList{o}); differs {
				c.noteOverruled(o, err)
			}
		}
		return needed(held, allowed)
	})
}

func (c *connection) noteOverruled(o channelOptions, cause error) {
	if slices.ContainsFunc(c.overruled, func(known channelOptions) bool { return *known.Channel == *o.Channel }) {
		return
	}
	c.overruled = append(c.overruled, o)
	message := "an output's options are not applied, because they would set its level: " + cause.Error()
	c.host.Logger().Warn(message)
	c.host.Event(point.LogEvent("warning", message))
}

// settingsNowAllowed reports whether a reload has lifted what kept settings from the block.
func (c *connection) settingsNowAllowed() bool {
	return c.host.Settings().Access != point.AccessReadOnly &&
		(c.unconfigured.Load() || slices.ContainsFunc(c.overruled, func(o channelOptions) bool { return c.checkOutputOptions(o) == nil }))
}
