package main

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"edgebridge/bridge"
	"edgebridge/config"
	"edgebridge/internal/base/logging"
	"edgebridge/internal/cli/probe"
	"edgebridge/internal/cli/terminal"
	"edgebridge/internal/link"
	"edgebridge/internal/link/can"
	"edgebridge/point"
)

func newProbeCommand() *cobra.Command {
	var search probeFlags
	var asJSON bool
	command := &cobra.Command{
		Use:     "probe LINK",
		Short:   "Find a device's protocol and points, without changing it",
		Long:    "Find a device's protocol, print its points and a ready entry for the configuration.\nprobe listens first, and then sends only requests that change nothing in any supported device.",
		Example: "  edgebridge probe /dev/ttyUSB0\n  edgebridge probe tcp://192.0.2.10:9999\n  edgebridge probe can://can0",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			request, err := search.request(args)
			if err != nil {
				return err
			}
			request.Link = args[0]
			return runProbe(command, request, asJSON)
		},
	}
	search.addTo(command)
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}

func runProbe(command *cobra.Command, request probe.Request, asJSON bool) error {
	bar := terminal.NewProgressBar(command.ErrOrStderr())
	defer bar.Clear()
	request.Progress = func(done, total int, doing string) { bar.Show(int64(done), int64(total+1), doing) }
	found, err := probe.Identify(command.Context(), request)
	if err != nil {
		return err
	}
	device, err := probe.Survey(command.Context(), found, func(points int) {
		bar.Show(9, 10, fmt.Sprintf("found %s; reading its points (%d)", found.Protocol.Name, points))
	})
	if err != nil {
		return err
	}
	bar.Clear()
	var advice string
	if found.Link, advice = link.StableName(found.Link); advice != "" {
		command.PrintErrln("Note:", advice)
	}
	if asJSON {
		return printProbeJSON(command.OutOrStdout(), found, device)
	}
	return printProbe(command.OutOrStdout(), found, device)
}

func printProbe(out io.Writer, found probe.Finding, device bridge.Snapshot) error {
	fmt.Fprintf(out, "Found %s, with %d points.\n", found.Protocol.Name, len(device.Points))
	if found.Protocol.Searcher != nil && len(device.Readings) == 0 {
		fmt.Fprintln(out, "It does not describe itself, so its options need a profile or a map.")
	}
	if len(found.Others) > 0 {
		fmt.Fprintf(out, "%d devices answer on this link; the points are those of the first.\n", 1+len(found.Others))
	}
	for _, key := range slices.Sorted(maps.Keys(device.Info)) {
		fmt.Fprintln(out, terminal.Printable("  "+key+": "+device.Info[key]))
	}
	fmt.Fprintln(out)
	values := map[string]string{}
	for _, reading := range device.Readings {
		values[reading.Path] = reading.Value.String()
	}
	if err := terminal.PrintPoints(out, device.Points, values); err != nil {
		return err
	}
	fmt.Fprintf(out, "\nFor the configuration, with a name of your choice (%s.md in the manual has the options):\n\ndevices:\n%s", found.Protocol.Name, deviceEntry(found.Protocol.Name, found.Protocol.Name, found.Link, found.Options))
	printLineSettings(out, found)
	// An address can pass to another device, which a cable cannot.
	if serialNumber := device.Info[point.InfoSerialNumber]; serialNumber != "" && found.Baud == 0 {
		fmt.Fprintf(out, "    serial_number: %s\n", config.Escape(strconv.Quote(serialNumber)))
	}
	for i, options := range found.Others {
		fmt.Fprint(out, deviceEntry(fmt.Sprint(found.Protocol.Name, i+2), found.Protocol.Name, found.Link, options))
		printLineSettings(out, found)
	}
	return nil
}

func printLineSettings(out io.Writer, found probe.Finding) {
	if found.Baud != 0 && found.Baud != found.Protocol.Baud {
		fmt.Fprintf(out, "    baud: %d\n", found.Baud)
	}
	if found.Parity != "" {
		fmt.Fprintf(out, "    parity: %s\n", found.Parity)
	}
	if found.Bitrate != 0 && found.Bitrate != can.DefaultBitrate {
		fmt.Fprintf(out, "    bitrate: %d\n", found.Bitrate)
	}
}

func printProbeJSON(out io.Writer, found probe.Finding, device bridge.Snapshot) error {
	values := map[string]point.Value{}
	for _, reading := range device.Readings {
		values[reading.Path] = reading.Value
	}
	return json.NewEncoder(logging.SafeJSON(out)).Encode(struct {
		Protocol string                 `json:"protocol"`
		Link     string                 `json:"link"`
		Baud     int                    `json:"baud,omitempty"`
		Parity   point.Parity           `json:"parity,omitempty"`
		Bitrate  int                    `json:"bitrate,omitempty"`
		Options  string                 `json:"options"`
		Others   []string               `json:"others,omitempty"`
		Info     map[string]string      `json:"info"`
		Points   []point.Point          `json:"points"`
		Values   map[string]point.Value `json:"values"`
	}{found.Protocol.Name, found.Link, found.Baud, found.Parity, found.Bitrate, found.Options, found.Others, device.Info, device.Points, values})
}
