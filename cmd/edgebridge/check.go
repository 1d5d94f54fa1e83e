package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"edgebridge/internal/cli/check"
	"edgebridge/internal/cli/service"
)

func newCheckCommand() *cobra.Command {
	var flags configFlags
	command := &cobra.Command{
		Use:   "check",
		Short: "Validate the configuration, and print it with its defaults and without its secrets",
		Long:  "Validate the configuration, and print it with its defaults and without its secrets.\nFor root, a file in /etc/edgebridge is checked with the service's user, sandbox and credentials.",
		Args:  noFileArgument,
		RunE: func(command *cobra.Command, _ []string) error {
			if err := flags.requireFile(); err != nil {
				return err
			}
			if len(flags.devices)+len(flags.urls) == 0 && service.Owns(flags.path()) {
				if unit, found := service.Find(command.Context()); found {
					effective, notes, err := unit.Check(command.Context(), flags.path())
					command.PrintErr(notes)
					fmt.Fprint(command.OutOrStdout(), effective)
					return err
				}
			}
			return checkHere(command, &flags)
		},
	}
	flags.addTo(command)
	return command
}

func checkHere(command *cobra.Command, flags *configFlags) error {
	loaded, err := flags.load()
	if err != nil {
		return err
	}
	for _, advice := range check.PortNames(loaded) {
		command.PrintErrln("Note:", advice)
	}
	for _, warning := range check.Warnings(loaded, flags.path()) {
		command.PrintErrln("Warning:", warning)
	}
	text, err := loaded.YAML()
	if err == nil {
		_, err = command.OutOrStdout().Write(text)
	}
	return err
}
