package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"edgebridge/adapters"
	"edgebridge/internal/base/suggest"
	"edgebridge/internal/link"
	"edgebridge/internal/sim"
	"edgebridge/point"
)

func protocolNames() (names []string) {
	for _, protocol := range adapters.Protocols() {
		names = append(names, protocol.Name)
	}
	return names
}

func variantNames(protocol string) (names []string) {
	for _, model := range adapters.Models(protocol) {
		names = append(names, model.Variant)
	}
	return names
}

func unknownProtocol(name string) error {
	return usagef("unknown protocol %q; expected one of %s%s", name, strings.Join(protocolNames(), ", "), suggest.Hint(name, protocolNames()))
}

func newSimulateCommand() *cobra.Command {
	var listen, variant, alias, canInterface string
	var onPty bool
	long := "Run one simulated device, and print its link on the first line.\n\nProtocols and their variants, the default first:"
	for _, name := range protocolNames() {
		long += fmt.Sprintf("\n  %-9s %s", name, strings.Join(variantNames(name), ", "))
	}
	command := &cobra.Command{
		Use:       "simulate PROTOCOL (--listen ADDRESS | --pty | --can INTERFACE)",
		Short:     "Run one simulated device",
		Long:      long,
		Example:   "  edgebridge simulate thingset --pty\n  edgebridge simulate thingset --variant v0.2 --listen 127.0.0.1:9001\n  edgebridge simulate thingset --variant v0.6-can --can vcan0",
		Args:      cobra.ExactArgs(1),
		ValidArgs: protocolNames(),
		RunE: func(command *cobra.Command, args []string) error {
			protocol := strings.ToLower(args[0])
			if canInterface != "" && variant == "" {
				variant = firstCANVariant(protocol)
			}
			model, err := findModel(protocol, variant)
			if err != nil {
				return err
			}
			if _, _, err := net.SplitHostPort(listen); !onPty && canInterface == "" && err != nil {
				return usagef("--listen takes an address such as 127.0.0.1:9001")
			}
			var running *sim.Running
			switch {
			case canInterface != "":
				running, err = simulateOnCAN(command.Context(), model, canInterface)
			case listen == "":
				running, err = sim.OpenPty(model.New(), alias)
			default:
				running, err = sim.ListenTCP(model.New(), listen)
			}
			if err != nil {
				return err
			}
			defer running.Close()
			fmt.Fprintln(command.OutOrStdout(), running.Link)
			command.PrintErrf("Simulating %s %s until Ctrl-C. Its entry in the configuration:\n\ndevices:\n%s", protocol, model.Variant, deviceEntry("sim", protocol, running.Link, running.Options))
			<-command.Context().Done()
			return nil
		},
	}
	flags := command.Flags()
	flags.StringVar(&listen, "listen", "", "serve on this TCP `address`; port 0 picks a free one")
	flags.BoolVar(&onPty, "pty", false, "serve on a new pseudo-terminal")
	flags.StringVar(&alias, "link", "", "with --pty, also make this `path` a symbolic link to it")
	flags.StringVar(&variant, "variant", "", "which of the protocol's devices to simulate")
	flags.StringVar(&canInterface, "can", "", "put a CAN variant's nodes on this SocketCAN `interface`, such as vcan0")
	command.MarkFlagsOneRequired("listen", "pty", "can")
	command.MarkFlagsMutuallyExclusive("listen", "pty", "can")
	command.MarkFlagsMutuallyExclusive("listen", "link", "can")
	return command
}

func firstCANVariant(protocol string) string {
	for _, model := range adapters.Models(protocol) {
		if model.New().CAN {
			return model.Variant
		}
	}
	return ""
}

func simulateOnCAN(ctx context.Context, model sim.Model, name string) (*sim.Running, error) {
	device := model.New()
	address, err := link.Parse("can://"+strings.TrimPrefix(name, "can://"), 0)
	if err != nil {
		return nil, usagef("--can takes an interface such as vcan0")
	} else if !device.CAN {
		return nil, usagef("the variant %s is not on CAN", model.Variant)
	}
	return sim.Dial(device, address.String(), func() (io.ReadWriteCloser, error) {
		return link.Dial(ctx, point.Settings{Link: address.String()}, 0)
	})
}

func findModel(protocol, variant string) (sim.Model, error) {
	models := adapters.Models(protocol)
	if len(models) == 0 {
		return sim.Model{}, unknownProtocol(protocol)
	}
	at := slices.IndexFunc(models, func(model sim.Model) bool {
		return variant == "" || strings.EqualFold(model.Variant, variant) || model.Variant == "v"+variant
	})
	if at < 0 {
		return sim.Model{}, usagef("%s has no variant %q; expected one of %s", protocol, variant, strings.Join(variantNames(protocol), ", "))
	}
	return models[at], nil
}

func deviceEntry(name, protocol, link, options string) string {
	entry := fmt.Sprintf("  - name: %s\n    protocol: %s\n    link: %s\n", name, protocol, link)
	if options != "{}" {
		entry += "    options: " + options + "\n"
	}
	return entry
}
