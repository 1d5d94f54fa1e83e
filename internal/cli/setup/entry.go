package setup

import (
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"edgebridge/config"
	"edgebridge/internal/cli/probe"
	"edgebridge/internal/link"
	"edgebridge/internal/link/can"
	"edgebridge/point"
)

// entry is a device in the configuration, with the keys that probing finds.
type entry struct {
	Name         string       `yaml:"name"`
	Protocol     string       `yaml:"protocol"`
	Link         string       `yaml:"link"`
	Baud         int          `yaml:"baud,omitempty"`
	Parity       point.Parity `yaml:"parity,omitempty"`
	StopBits     int          `yaml:"stop_bits,omitempty"`
	Bitrate      int          `yaml:"bitrate,omitempty"`
	SerialNumber string       `yaml:"serial_number,omitempty"`
	Options      yaml.Node    `yaml:"options,omitempty"`

	// hasReadings is set if it gave any when it was probed.
	hasReadings bool
}

// entryFor leaves out the name, and what is the protocol's default.
func entryFor(found probe.Finding, info map[string]string) (entry, error) {
	address, err := link.Parse(found.Link, 0)
	if err != nil {
		return entry{}, err
	}
	address.Service = ""
	e := entry{Protocol: found.Protocol.Name, Link: address.String(), Parity: found.Parity}
	if found.Baud != found.Protocol.Baud {
		e.Baud = found.Baud
	}
	if found.Bitrate != can.DefaultBitrate {
		e.Bitrate = found.Bitrate
	}
	// An address can pass to another device, which a cable cannot.
	if (address.Host != "" || address.Instance != "") && found.Protocol.NoSerialNumber == "" {
		e.SerialNumber = strings.TrimSpace(info[point.InfoSerialNumber])
	}
	var options yaml.Node
	if err := yaml.Unmarshal([]byte(found.Options), &options); err != nil {
		return entry{}, err
	} else if len(options.Content[0].Content) > 0 {
		e.Options = *options.Content[0]
	}
	return e, nil
}

// escaped keeps a device's text from naming a variable.
func (e entry) escaped() entry {
	e.Name, e.Link, e.SerialNumber = config.Escape(e.Name), config.Escape(e.Link), config.Escape(e.SerialNumber)
	return e
}

// identity is equal for two links to the same port.
func identity(text string) string {
	address, _ := link.Parse(text, 0)
	address.Service = ""
	return address.Identity()
}

func (e entry) option(key string) string {
	for pair := range slices.Chunk(e.Options.Content, 2) {
		if pair[0].Value == key {
			return pair[1].Value
		}
	}
	return ""
}

// stationKey returns the option that tells the devices on this entry's link apart, or "" if there can be only one.
func (e entry) stationKey(protocol point.Protocol) string {
	sharer, shares := protocol.NewOptions().(point.LineSharer)
	if !shares {
		return ""
	}
	return strings.TrimPrefix(sharer.Station(point.Settings{Link: e.Link, Baud: e.Baud}).IDKey, "options.")
}

// profiles returns the choices for a protocol's option "profile".
func profiles(protocol point.Protocol) []string {
	for field := range reflect.TypeOf(protocol.NewOptions()).Elem().Fields() {
		if key, _, _ := strings.Cut(field.Tag.Get("yaml"), ","); key == "profile" {
			return strings.Split(field.Tag.Get("oneof"), ",")
		}
	}
	return nil
}
