package main

import (
	"os"

	"github.com/spf13/cobra"

	"edgebridge/adapters"
	"edgebridge/internal/cli/service"
	"edgebridge/internal/cli/setup"
)

func newSetupCommand() *cobra.Command {
	options := setup.Options{Protocols: adapters.Protocols(), In: os.Stdin}
	var search probeFlags
	command := &cobra.Command{
		Use:   "setup [LINK…]",
		Short: "Find devices and a broker, write the configuration, and start the service",
		Long: "Find the devices on the links given, else on the USB serial ports and by mDNS, and add them to the configuration.\n" +
			"The file's comments and other entries stay, and the old file is kept as a backup. Then start or reload the service.",
		Example: "  sudo edgebridge setup\n  sudo edgebridge setup tcp://192.0.2.20:502 can://can0\n  edgebridge setup --yes --config mine.yaml --mqtt broker.example /dev/ttyUSB0",
		RunE: func(command *cobra.Command, links []string) (err error) {
			options.Links, options.Out = links, command.OutOrStdout()
			if options.Probe, err = search.request(links); err != nil {
				return err
			}
			return setup.Run(command.Context(), options)
		},
	}
	flags := command.Flags()
	flags.BoolVarP(&options.Yes, "yes", "y", false, "ask nothing: open every free port, and take each default")
	flags.StringVarP(&options.File, "config", "c", "", "only write this `file`, in place of "+service.ConfigFile)
	flags.StringVar(&options.Broker, "mqtt", "", "the broker's `URL` (default: the one on this machine, else the embedded broker)")
	search.addTo(command)
	return command
}
