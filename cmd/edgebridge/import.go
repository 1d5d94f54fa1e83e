package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"edgebridge/adapters"
	"edgebridge/internal/cli/haimport"
	"edgebridge/internal/cli/terminal"
)

func newImportCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "import FILE",
		Short:   "Turn a Home Assistant Modbus configuration into devices entries",
		Long:    "Print devices entries for the modbus section of a Home Assistant configuration, or for a file that it includes.\nWhat could not be carried over is listed on standard error, and in comments at the top.",
		Example: "  edgebridge import configuration.yaml >devices.yaml",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			result, err := haimport.Import(args[0], adapters.Protocols())
			for _, note := range result.Notes {
				command.PrintErrln(terminal.Printable(note))
			}
			if err == nil {
				_, err = fmt.Fprint(command.OutOrStdout(), result.YAML)
			}
			return err
		},
	}
}
