package main

import (
	"os"

	"github.com/spf13/cobra"

	"edgebridge/adapters"
	"edgebridge/config"
	"edgebridge/internal/link"
)

const defaultConfigFile = "/etc/edgebridge/config.yaml"

// configFlags are the flags that say where the configuration comes from.
type configFlags struct {
	file    string
	devices []string
	urls    []string
}

func (f *configFlags) addTo(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVarP(&f.file, "config", "c", "", "configuration `file` (default "+defaultConfigFile+", unless --device is given)")
	flags.StringArrayVar(&f.devices, "device", nil, "a device as `NAME=PROTOCOL:LINK`; may be repeated")
	flags.StringArrayVar(&f.urls, "mqtt", nil, "the broker's `URL`; repeat it for failover (default: the embedded broker)")
}

func (f *configFlags) load() (*config.Config, error) {
	file := f.file
	if file == "" && len(f.devices) == 0 {
		if _, err := os.Stat(defaultConfigFile); os.IsNotExist(err) {
			return nil, usagef("there is no %s; give --config FILE, or --device NAME=PROTOCOL:LINK", defaultConfigFile)
		}
		file = defaultConfigFile
	}
	return config.Load(config.Sources{File: file, Devices: f.devices, URLs: f.urls, Environment: os.Environ()}, adapters.Protocols())
}

func noFileArgument(_ *cobra.Command, args []string) error {
	if len(args) > 0 {
		return usagef("unexpected %q; a file is given as --config %[1]s", args[0])
	}
	return nil
}

// linkAdvice warns of port names that may mean another device after a restart.
func linkAdvice(c *config.Config) (advice []string) {
	for _, device := range c.Devices {
		if _, words := link.StableName(device.Link); words != "" {
			advice = append(advice, words)
		}
	}
	return advice
}

func newCheckCommand() *cobra.Command {
	var flags configFlags
	command := &cobra.Command{
		Use:   "check",
		Short: "Validate the configuration, and print it with its defaults and without its secrets",
		Args:  noFileArgument,
		RunE: func(command *cobra.Command, _ []string) error {
			loaded, err := flags.load()
			if err != nil {
				return err
			}
			for _, advice := range linkAdvice(loaded) {
				command.PrintErrln("Note:", advice)
			}
			for _, device := range loaded.Devices {
				for _, warning := range device.Warnings() {
					command.PrintErrf("Warning: %s: %s\n", device.Name, warning)
				}
			}
			text, err := loaded.YAML()
			if err == nil {
				_, err = command.OutOrStdout().Write(text)
			}
			return err
		},
	}
	flags.addTo(command)
	return command
}
