package main

import (
	"cmp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"edgebridge/adapters"
	"edgebridge/internal/cli/probe"
	"edgebridge/internal/link"
	"edgebridge/internal/link/can"
	"edgebridge/point"
)

// probeFlags narrow the search for a device.
type probeFlags struct {
	protocol, parity, units string
	baud, bitrate           int
}

func (f *probeFlags) addTo(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVar(&f.protocol, "protocol", "", "try only this `protocol`")
	flags.IntVar(&f.baud, "baud", 0, "try only this `rate` (default: each protocol's usual one)")
	flags.IntVar(&f.bitrate, "bitrate", 0, "the `rate` of the CAN bus behind an slcan: link (default 500000)")
	flags.StringVar(&f.parity, "parity", "", "try only this `parity`: none, even or odd")
	flags.StringVar(&f.units, "units", "", "look for these Modbus `units`, such as 1-247 or 5,20 (default: the usual ones)")
}

// request returns what to try on each of the links. Its Link is left to the caller.
func (f *probeFlags) request(links []string) (request probe.Request, err error) {
	request = probe.Request{Baud: f.baud, Bitrate: f.bitrate, Parity: point.Parity(strings.ToLower(f.parity)), Protocols: adapters.Protocols()}
	if err := cmp.Or(checkBaud(f.baud), checkBitrate(f.bitrate, links)); err != nil {
		return request, err
	}
	if !slices.Contains([]point.Parity{"", point.ParityNone, point.ParityEven, point.ParityOdd}, request.Parity) {
		return request, usagef("--parity must be none, even or odd")
	}
	if request.Addresses, err = probe.ParseAddresses(f.units); err != nil {
		return request, usagef("--units: %v", err)
	} else if f.units != "" && f.protocol == "" {
		return request, usagef("--units needs --protocol, because a request to some units could be a command to another kind of device")
	}
	if f.protocol != "" {
		request.Protocols = slices.DeleteFunc(request.Protocols, func(p point.Protocol) bool { return !strings.EqualFold(p.Name, f.protocol) })
		if len(request.Protocols) == 0 {
			return request, unknownProtocol(f.protocol)
		}
	}
	return request, nil
}

// checkBaud refuses a rate that would harm a device of any protocol, since the
// device on the port is not known yet.
func checkBaud(baud int) error {
	if baud < 0 {
		return usagef("--baud must be positive")
	}
	for _, protocol := range adapters.Protocols() {
		for _, problem := range protocol.NewOptions().Validate(point.Settings{Link: "/dev/null", Baud: baud}) {
			if problem.Key == "baud" {
				return usagef("--baud is never used to probe, in case this is a %s device: %s", protocol.Name, problem.Message)
			}
		}
	}
	return nil
}

func checkBitrate(bitrate int, links []string) error {
	if bitrate == 0 {
		return nil
	} else if !slices.ContainsFunc(links, func(text string) bool {
		address, _ := link.Parse(text, 0)
		return address.Stick
	}) {
		return usagef("--bitrate applies only to an slcan: link")
	} else if err := can.CheckBitrate(bitrate); err != nil {
		return usagef("--bitrate %v", err)
	}
	return nil
}
