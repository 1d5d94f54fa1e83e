package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"edgebridge/adapters"
	"edgebridge/internal/base/logging"
	"edgebridge/internal/link"
	"edgebridge/internal/link/mdns"
	"edgebridge/point"
)

// scanned is one device in the output of scan.
type scanned struct {
	Protocol string          `json:"protocol"`
	ID       string          `json:"id"`
	Link     string          `json:"link"`
	Address  string          `json:"address"`
	Text     []string        `json:"txt"`
	Services []point.Service `json:"services"`
}

func newScanCommand() *cobra.Command {
	var asJSON bool
	var duration time.Duration
	browser := mdns.LocalNetwork()
	var families [][]string
	var names []string
	protocolOf := map[string]string{}
	for _, protocol := range adapters.Protocols() {
		if len(protocol.Services) > 0 {
			families, names = append(families, protocol.Services), append(names, protocol.Name)
			protocolOf[protocol.Services[0]] = protocol.Name
		}
	}
	command := &cobra.Command{
		Use:   "scan",
		Short: "List the devices that announce themselves through mDNS",
		Long:  "List the " + strings.Join(names, " and ") + " devices on the gateway's own subnets, each with a link for the configuration.\nIt sends mDNS queries and connects to nothing.",
		Args:  cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if duration < 100*time.Millisecond || duration > time.Minute {
				return usagef("--duration must be from 100ms to 1m")
			}
			listing, err := browser.Scan(command.Context(), families, duration)
			if err != nil {
				return err
			}
			if listing.Skipped > 0 {
				command.PrintErrf("%d answers were malformed or too many, and are left out.\n", listing.Skipped)
			}
			devices := make([]scanned, len(listing.Devices))
			for i, device := range listing.Devices {
				devices[i] = describeScanned(protocolOf[device.Type], device)
			}
			switch {
			case asJSON:
				return json.NewEncoder(logging.SafeJSON(command.OutOrStdout())).Encode(devices)
			case len(devices) == 0:
				command.PrintErrln("No device answered. mDNS does not cross routers, and a firewall must let in UDP from port 5353.")
				return nil
			default:
				return printScanned(command.OutOrStdout(), devices)
			}
		},
	}
	flags := command.Flags()
	flags.DurationVar(&duration, "duration", 2*time.Second, "how long to listen")
	flags.StringVar(&browser.Interface, "interface", "", "ask only on the network interface of this `name`")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	return command
}

func describeScanned(protocol string, device mdns.Device) scanned {
	name, address := link.Announced(device)
	entry := scanned{protocol, device.ID, name, address, []string{}, append([]point.Service{}, device.Services...)}
	for _, text := range device.Text {
		if key, _, _ := strings.Cut(text, "="); point.SecretName(key) {
			text = key + "=" + point.Masked
		}
		entry.Text = append(entry.Text, text)
	}
	return entry
}

func printScanned(out io.Writer, devices []scanned) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "PROTOCOL\tLINK\tADDRESS\tSERVICES")
	for _, device := range devices {
		var services []string
		for _, service := range device.Services {
			services = append(services, fmt.Sprintf("%s:%d", quotedIfOdd(service.Name), service.Port))
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", device.Protocol, quotedIfOdd(device.Link), device.Address, strings.Join(services, " "))
	}
	return table.Flush()
}

// quotedIfOdd keeps a device's text from steering the terminal or the table.
func quotedIfOdd(text string) string {
	if quoted := strconv.Quote(text); quoted != `"`+text+`"` || strings.Contains(text, " ") {
		return quoted
	}
	return text
}
