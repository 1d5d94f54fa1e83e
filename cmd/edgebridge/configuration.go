package main

import (
	"os"

	"github.com/spf13/cobra"

	"edgebridge/adapters"
	"edgebridge/config"
	"edgebridge/internal/cli/service"
)

// configFlags are the flags that say where the configuration comes from.
type configFlags struct {
	file    string
	devices []string
	urls    []string
}

func (f *configFlags) addTo(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVarP(&f.file, "config", "c", "", "configuration `file` (default "+service.ConfigFile+", unless --device is given)")
	flags.StringArrayVar(&f.devices, "device", nil, "a device as `NAME=PROTOCOL:LINK`; may be repeated")
	flags.StringArrayVar(&f.urls, "mqtt", nil, "the broker's `URL`; repeat it for failover (default: the embedded broker)")
}

// path returns the configuration file, or "" if there is none.
func (f *configFlags) path() string {
	if f.file == "" && len(f.devices) == 0 {
		return service.ConfigFile
	}
	return f.file
}

func (f *configFlags) requireFile() error {
	if _, err := os.Stat(f.path()); os.IsNotExist(err) && f.path() != f.file {
		return usagef("there is no %s; run \"sudo edgebridge setup\", or give --config FILE, or --device NAME=PROTOCOL:LINK", f.path())
	}
	return nil
}

func (f *configFlags) load() (*config.Config, error) {
	if err := f.requireFile(); err != nil {
		return nil, err
	}
	return config.Load(config.Sources{File: f.path(), Devices: f.devices, URLs: f.urls, Environment: os.Environ()}, adapters.Protocols())
}

func noFileArgument(_ *cobra.Command, args []string) error {
	if len(args) > 0 {
		return usagef("unexpected %q; a file is given as --config %[1]s", args[0])
	}
	return nil
}
