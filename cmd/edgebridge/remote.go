package main

import (
	"cmp"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"edgebridge/adapters"
	"edgebridge/internal/cli/client"
	"edgebridge/internal/cli/service"
	"edgebridge/point"
)

// remoteFlags say how to reach a running bridge.
type remoteFlags struct {
	file, gateway string
	urls          []string
	asJSON        bool
}

func (f *remoteFlags) addTo(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVarP(&f.file, "config", "c", "", "take the broker and gateway from this `file` (default "+service.ConfigFile+", unless --mqtt is given)")
	flags.StringArrayVar(&f.urls, "mqtt", nil, "the broker's `URL` (default mqtt://127.0.0.1:1883)")
	flags.StringVar(&f.gateway, "gateway", "", "the gateway's `name` (default: the configured one, or the only one on the broker)")
	flags.BoolVar(&f.asJSON, "json", false, "print JSON")
}

// connect returns a client that knows its gateway, and whether that is online.
func (f *remoteFlags) connect(command *cobra.Command) (c *client.Client, online bool, err error) {
	route, err := client.FindRoute(command.Context(), f.file, f.urls, adapters.Protocols())
	if err != nil {
		return nil, false, err
	}
	if c, err = route.Connect(command.Context()); err != nil {
		return nil, false, err
	}
	gateway := cmp.Or(f.gateway, os.Getenv("EDGEBRIDGE_GATEWAY"), route.Gateway)
	if online, err = c.FindGateway(command.Context(), gateway); err != nil {
		c.Close()
		return nil, false, route.Explain(err)
	}
	return c, online, nil
}

// splitTarget reads DEVICE or DEVICE/PATH.
func splitTarget(target string) (device, path string, err error) {
	target = strings.TrimSuffix(target, "/")
	if slices.ContainsFunc(strings.Split(target, "/"), func(name string) bool { return point.CleanName(name) != name }) {
		return "", "", usagef("%q is not a device and path such as solar/output/Bat_V", target)
	}
	device, path, _ = strings.Cut(target, "/")
	return device, path, nil
}
