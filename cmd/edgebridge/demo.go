package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"edgebridge/adapters"
	"edgebridge/bridge"
	"edgebridge/config"
	"edgebridge/internal/agent"
	"edgebridge/internal/cli/terminal"
	"edgebridge/internal/delivery/broker"
	"edgebridge/internal/sim"
	"edgebridge/point"
)

const demoTick = 2 * time.Second

type demoDevice struct {
	name string
	tour sim.Tour
}

func newDemoCommand() *cobra.Command {
	var mqttListen, httpListen string
	command := &cobra.Command{
		Use:   "demo",
		Short: "Run simulated devices, a broker and the bridge; needs no hardware",
		Args:  cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if !command.Flags().Changed("mqtt-listen") {
				mqttListen = freeOrAny(mqttListen)
			}
			if !command.Flags().Changed("http-listen") {
				httpListen = freeOrAny(httpListen)
			}
			return demo(command, mqttListen, httpListen)
		},
	}
	command.Flags().StringVar(&mqttListen, "mqtt-listen", "127.0.0.1:1883", "the embedded broker's `address`; if the default is in use, a free port")
	command.Flags().StringVar(&httpListen, "http-listen", config.DefaultHTTPListen, "the status page's `address`; if the default is in use, a free port")
	return command
}

// freeOrAny lets the demo run beside a real broker or bridge.
func freeOrAny(address string) string {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return "127.0.0.1:0"
	}
	listener.Close()
	return address
}

func demo(command *cobra.Command, mqttListen, httpListen string) error {
	dataDir, err := os.MkdirTemp("", "edgebridge-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dataDir)
	text := fmt.Sprintf("gateway: demo\ndata_dir: %q\nlog: {level: warn}\nmetrics: {points: true}\nhomeassistant: {enabled: true}\nbroker: {listen: %q}\nhttp: {listen: %q}\ndevices:\n", dataDir, mqttListen, httpListen)
	var devices []demoDevice
	for _, protocol := range adapters.Protocols() {
		for _, model := range adapters.Models(protocol.Name) {
			if model.DemoName == "" {
				continue
			}
			running, err := plugIn(model.New(), protocol)
			if err != nil {
				return err
			}
			defer running.Close()
			text += deviceEntry(model.DemoName, protocol.Name, running.Link, running.Options) + "    poll: 1s\n    timeout: 1s\n"
			devices = append(devices, demoDevice{model.DemoName, model.Tour})
		}
	}
	loaded, err := config.Load(config.Sources{Text: text}, adapters.Protocols())
	if err != nil {
		return err
	}
	gateway, err := startAgent(loaded, command.ErrOrStderr(), new(slog.LevelVar))
	if err != nil {
		return err
	}
	defer gateway.Close()
	printAdvice(command.OutOrStdout(), gateway, devices[0])
	showValues(command.Context(), command.OutOrStdout(), gateway, devices)
	return nil
}

// plugIn puts a device on a pty if it is normally on a serial port, else on TCP.
func plugIn(device sim.Device, protocol point.Protocol) (*sim.Running, error) {
	if protocol.Baud != 0 && protocol.Port == 0 {
		if running, err := sim.OpenPty(device, ""); err == nil {
			return running, nil
		}
	}
	return sim.ListenTCP(device, "127.0.0.1:0")
}

func printAdvice(out io.Writer, gateway *agent.Agent, device demoDevice) {
	host, port, _ := net.SplitHostPort(broker.LocalAddress(gateway.BrokerAddress))
	at := "-h " + host + " -p " + port
	fmt.Fprintf(out, "edgebridge is mirroring simulated devices into its own broker. Ctrl-C stops it.\n\n")
	fmt.Fprintf(out, "Watch every value:\n  mosquitto_sub %s -v -t '%s'\n", at, gateway.Tree.State("+", "#"))
	fmt.Fprintf(out, "Watch the results of commands:\n  mosquitto_sub %s -v -t '%s'\n", at, gateway.Tree.Result("+", "#"))
	fmt.Fprintf(out, "Change a setting:\n  mosquitto_pub %s -t '%s' -m '%s'\n", at, gateway.Tree.Command(device.name, point.VerbSet, device.tour.Setting), device.tour.Values[0])
	if gateway.HTTPAddress != "" {
		fmt.Fprintf(out, "Status page and metrics:\n  http://%[1]s/  http://%[1]s/metrics\n", broker.LocalAddress(gateway.HTTPAddress))
	}
	fmt.Fprintln(out)
}

// showValues prints one line of readings at a time, so that the advice stays in sight.
func showValues(ctx context.Context, out io.Writer, gateway *agent.Agent, devices []demoDevice) {
	settings := map[string]string{}
	for ticks := time.Tick(demoTick); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		var parts []string
		for _, device := range devices {
			now := gateway.Bridge.Snapshot(device.name)
			if reading := readingText(now, device.tour.Reading); reading != "" {
				parts = append(parts, device.name+" "+reading)
			}
			setting := readingText(now, device.tour.Setting)
			if before := settings[device.name]; before != "" && before != setting {
				fmt.Fprintf(out, "%s  %s: %s is now %s\n", time.Now().Format(time.TimeOnly), device.name, device.tour.Setting, setting)
			}
			settings[device.name] = setting
		}
		fmt.Fprintf(out, "%s  %s\n", time.Now().Format(time.TimeOnly), strings.Join(parts, " | "))
	}
}

func readingText(device bridge.Snapshot, path string) string {
	reading := slices.IndexFunc(device.Readings, func(r point.Sample) bool { return r.Path == path })
	described := slices.IndexFunc(device.Points, func(p point.Point) bool { return p.Path == path })
	if reading < 0 || described < 0 {
		return ""
	}
	text := device.Readings[reading].Value.String()
	if number, _ := device.Readings[reading].Value.Float(); device.Points[described].Type == point.TypeFloat && len(text) > 6 {
		text = fmt.Sprintf("%.2f", number)
	}
	return terminal.WithUnit(text, device.Points[described].Unit)
}
