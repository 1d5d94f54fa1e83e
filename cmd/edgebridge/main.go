// Command edgebridge mirrors devices into MQTT.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"edgebridge/config"
	"edgebridge/internal/base/logging"
)

// Exit statuses. 78 is EX_CONFIG of sysexits.h, on which the unit does not restart.
const (
	exitFailure = 1
	exitUsage   = 2
	exitConfig  = 78
)

// usageError is a mistake on the command line that the flag parser cannot see.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

var errInterrupted = errors.New("interrupted")

// interruption returns errInterrupted once Ctrl-C has been pressed.
func interruption(ctx context.Context) error {
	if ctx.Err() != nil {
		return errInterrupted
	}
	return nil
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends the process at once.
	context.AfterFunc(ctx, stop)
	root := newRootCommand()
	root.SetArgs(shieldNegativeNumbers(os.Args[1:]))
	os.Exit(execute(ctx, root))
}

// shieldNegativeNumbers keeps the value in "set a/b -5" from being taken for a
// flag. Values are trimmed, so the space changes nothing.
func shieldNegativeNumbers(args []string) []string {
	for i, arg := range args {
		if len(arg) > 1 && arg[0] == '-' && strings.ContainsAny(arg[1:2], "0123456789.") {
			args[i] = " " + arg
		}
	}
	return args
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "edgebridge",
		Short:         "Mirror devices into MQTT",
		Long:          "edgebridge mirrors the values of serial and TCP devices into MQTT, and passes commands back.\nTo see it work without hardware, run: edgebridge demo",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	// Cobra's own flag needs a template for this wording, and with templates the linker keeps every method: 2 MB.
	wantsVersion := root.Flags().BoolP("version", "v", false, "version for edgebridge")
	root.RunE = func(*cobra.Command, []string) error {
		if !*wantsVersion {
			return root.Help()
		}
		_, err := fmt.Fprintln(root.OutOrStdout(), "edgebridge", version())
		return err
	}
	root.AddCommand(
		newDemoCommand(),
		newSetupCommand(),
		newRunCommand(),
		newCheckCommand(),
		newReloadCommand(),
		newProbeCommand(),
		newScanCommand(),
		newImportCommand(),
		newSimulateCommand(),
		newWatchCommand(),
		newGetCommand(),
		newSetCommand(),
		newCallCommand(),
		newManCommand(),
		newVersionCommand(),
	)
	root.InitDefaultCompletionCmd()
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		completion.RunE = func(*cobra.Command, []string) error { return usagef("name a shell: bash, zsh, fish or powershell") }
	}
	return root
}

func execute(ctx context.Context, root *cobra.Command) int {
	// Whatever fails before a command begins its work is the parser's complaint.
	began := false
	root.PersistentPreRunE = func(command *cobra.Command, _ []string) error {
		err := errors.Join(command.ValidateRequiredFlags(), command.ValidateFlagGroups())
		began = err == nil
		return err
	}
	command, err := root.ExecuteContextC(ctx)
	root.SetErr(logging.AtLevel(root.ErrOrStderr(), slog.LevelError))
	_, isUsage := errors.AsType[usageError](err)
	_, isConfig := errors.AsType[config.Mistakes](err)
	switch {
	case err == nil:
		return 0
	case errors.Is(err, context.Canceled):
		root.PrintErrln("edgebridge:", errInterrupted)
		return exitFailure
	case isConfig:
		root.PrintErrln(err)
		return exitConfig
	case isUsage || !began:
		root.PrintErrf("edgebridge: %v\nSee '%s --help'.\n", err, command.CommandPath())
		return exitUsage
	default:
		root.PrintErrln("edgebridge:", err)
		return exitFailure
	}
}
