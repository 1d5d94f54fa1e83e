package io4edge

import (
	"math"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"edgebridge/adapters/internal/optioncheck"
	"edgebridge/internal/base/suggest"
	"edgebridge/internal/link"
	"edgebridge/point"
)

const (
	maxBlocks = 32
	// maxChannels is the width of the protocol's masks.
	maxChannels = 32
	// maxBucket keeps a message of the largest samples below the frame limit.
	maxBucket = 10_000
)

var packageName = regexp.MustCompile(`^[A-Za-z]\w{0,50}$`)

// within checks a range. Zero always passes, because it means that the setting is not given.
func within[T int | float64 | time.Duration](c optioncheck.Checker, key string, value, low, high T) {
	c.Refuse(value != 0 && (value < low || value > high), key, "must be from %v to %v", low, high)
}

func among[T int | float64](c optioncheck.Checker, key string, value T, allowed []T) {
	c.Refuse(value != 0 && !slices.Contains(allowed, value), key, "must be one of %s", listed(allowed))
}

// refuseOtherKeys refuses the keys of a struct that are given but not allowed.
func refuseOtherKeys(c optioncheck.Checker, given reflect.Value, allowed, blockType string) {
	for field, value := range given.Fields() {
		key, _, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		c.Refuse(!value.IsZero() && !slices.Contains(strings.Fields(allowed), key), key, "does not apply to a block of the type %s", blockType)
	}
}

func (o *options) Validate(settings point.Settings) []point.Problem {
	c := optioncheck.Options()
	if c.Refuse(len(o.Blocks) > maxBlocks, "blocks", "has more than %d entries", maxBlocks); len(c.Problems()) > 0 {
		return c.Problems()
	}
	address, _ := link.Parse(settings.Link, corePort) // a bad link is reported where it stands
	for i, b := range o.Blocks {
		c := c.Item("blocks", i)
		c.Refuse(b.Name == "", "name", "is missing; it starts the paths of the block's points")
		c.Refuse(b.Name != "" && b.Name != point.CleanName(b.Name), "name", "must be one short topic level, without /, + or #")
		c.Refuse(b.Name == coreName || b.Name == point.DeviceActions, "name", "%q is kept for the device itself", b.Name)
		within(c, "port", b.Port, 1, math.MaxUint16)
		c.Refuse(b.Port == 0 && address.Instance == "", "port", "is missing; give the block's TCP port, or use an mdns:// link")
		c.Refuse(b.Port != 0 && b.Port == address.Port, "port", "is the port of the device's core; blocks start at 10000")
		c.Refuse(b.Port != 0 && b.Instance != "", "instance", "give either port or instance, not both")
		for _, other := range o.Blocks[:i] {
			c.Refuse(b.Name != "" && strings.EqualFold(b.Name, other.Name), "name", "another block is already called %q", other.Name)
			c.Refuse(b.Port != 0 && b.Port == other.Port, "port", "is already the port of %q", other.Name)
			c.Refuse(b.Instance != "" && strings.EqualFold(b.Instance, other.Instance), "instance", "is already the instance of %q", other.Name)
		}
		b.validateSettings(c)
	}
	names := map[string]bool{}
	for i, parameter := range o.Parameters {
		c := c.Item("parameters", i)
		c.Refuse(parameter.Name == "" || strings.ContainsRune(parameter.Name, 0), "name", "expected a parameter's name, such as device-id")
		c.Refuse(names[parameter.Name], "name", "is listed twice")
		names[parameter.Name] = true
	}
	return c.Problems()
}

func (o blockOptions) validateSettings(c optioncheck.Checker) {
	if _, known := knownType(o.Type); !known && (!o.Raw || !packageName.MatchString(o.Type)) {
		c.Refuse(true, "type", "expected one of %s, or another type's name with raw: true%s", strings.Join(knownTypeNames(), ", "), suggest.Hint(o.Type, knownTypeNames()))
		return
	}
	kind := o.blockType()
	keys := "name type port instance raw " + kind.keys
	if kind.bucket != 0 {
		keys += " stream bucket buffer keep_alive low_latency"
	}
	refuseOtherKeys(c, reflect.ValueOf(o), keys, kind.name)
	within(c, "bucket", o.Bucket, 1, maxBucket)
	within(c, "buffer", o.Buffer, max(o.Bucket, 1), 100*maxBucket)
	within(c, "keep_alive", o.KeepAlive, 100*time.Millisecond, 10*time.Second)
	switch kind.name {
	case typeAnalogA:
		within(c, "sample_rate", o.SampleRate, slowestAnalogA, fastestAnalogA)
		c.Refuse(o.SampleRate != math.Trunc(o.SampleRate), "sample_rate", "must be a whole number of hertz")
	case typeMotion:
		among(c, "sample_rate", o.SampleRate, motionRates)
		among(c, "full_scale", o.FullScale, motionRanges)
		among(c, "bandwidth_ratio", o.BandwidthRatio, []int{2, 4, 10, 20})
	case typeCAN:
		within(c, "bitrate", o.Bitrate, 1000, 1_000_000)
		c.Refuse(o.SamplePoint != 0 && (o.SamplePoint < 50 || o.SamplePoint > 95), "sample_point", "must be a percentage from 50 to 95, such as 87.5")
		within(c, "sjw", o.SJW, 1, 4)
		c.Refuse(o.Bitrate == 0 && (o.SamplePoint != 0 || o.SJW != 0 || o.ListenOnly), "bitrate", "is missing; the controller's other settings are sent with it")
		o.validateFilters(c, 1, largestExtendedID, "match mask")
	default:
		c.Refuse(o.SampleRate < 0, "sample_rate", "must not be negative")
		o.validateFilters(c, 4, largestMVBAddress, "match mask f_codes answered_only")
	}
	if kind.channelKeys != "" {
		o.validateChannels(c, kind)
	}
}

func (o blockOptions) validateFilters(c optioncheck.Checker, most, largest int, keys string) {
	c.Refuse(len(o.Filters) > most, "filters", "the block takes at most %d", most)
	for i, filter := range o.Filters {
		c := c.Item("filters", i)
		refuseOtherKeys(c, reflect.ValueOf(filter), keys, o.Type)
		within(c, "match", valueOr(filter.Match, 0), 0, largest)
		within(c, "mask", valueOr(filter.Mask, 0), 0, largest)
		c.Refuse(filter.Match == nil && filter.Mask != nil, "match", "is missing; the mask says which of its bits count")
		c.Refuse(slices.ContainsFunc(filter.FCodes, func(code int) bool { return code < 0 || code > 15 }), "f_codes", "must each be from 0 to 15")
	}
}

func (o blockOptions) validateChannels(c optioncheck.Checker, kind blockType) {
	seen := map[int]bool{}
	var watchdog time.Duration
	for i, channel := range o.Channels {
		c, number := c.Item("channels", i), valueOr(channel.Channel, -1)
		refuseOtherKeys(c, reflect.ValueOf(channel), "channel "+kind.channelKeys, kind.name)
		c.Refuse(number < 0 || number >= maxChannels, "channel", "expected a channel's number, from 0 to %d", maxChannels-1)
		c.Refuse(number >= 0 && seen[number], "channel", "is listed twice")
		seen[number] = true
		c.Refuse(channel.SampleRate < 0, "sample_rate", "must not be negative")
		within(c, "gain", channel.Gain, 1, math.MaxInt16)
		if !strings.Contains(kind.channelKeys, "mode") {
			continue
		}
		c.Refuse(channel.Mode == "", "mode", "is missing; expected input or output")
		c.Refuse(channel.Mode == "input" && (channel.Initial || channel.Watchdog != 0), "mode", "must be output for initial and watchdog")
		within(c, "watchdog", channel.Watchdog, shortestWatchdog, time.Hour)
		within(c, "overload_recovery", channel.OverloadRecovery, time.Millisecond, time.Hour)
		if channel.Watchdog != 0 && (kind.name == typeDigitalA || kind.name == typeDigitalC) {
			c.Refuse(watchdog != 0 && channel.Watchdog != watchdog, "watchdog", "must be %s like the one before it: a %s block has one time for all", watchdog, kind.name)
			watchdog = channel.Watchdog
		}
	}
}
