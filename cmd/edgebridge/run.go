package main

import (
	"io"
	"log/slog"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"edgebridge/config"
	"edgebridge/internal/agent"
	"edgebridge/internal/agent/control"
	"edgebridge/internal/base/drop"
	"edgebridge/internal/base/logging"
	"edgebridge/internal/cli/check"
	"edgebridge/internal/cli/service"
)

func newRunCommand() *cobra.Command {
	var flags configFlags
	command := &cobra.Command{
		Use:   "run",
		Short: "Run the bridge",
		Long:  "Run the bridge until SIGTERM or Ctrl-C. SIGHUP reloads the configuration.",
		Example: `  edgebridge run --device solar=thingset:/dev/ttyUSB0 --mqtt mqtt://localhost
  edgebridge run --config /etc/edgebridge/config.yaml`,
		Args: noFileArgument,
		RunE: func(command *cobra.Command, _ []string) error { return run(command, &flags) },
	}
	flags.addTo(command)
	return command
}

func run(command *cobra.Command, flags *configFlags) error {
	// Before anything else, or an early SIGHUP would end the process.
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)

	loaded, err := flags.load()
	if err != nil {
		return err
	}
	release, err := service.Claim(command.Context(), flags.path(), agent.Claims(loaded))
	if err != nil {
		return err
	}
	defer release()
	var level slog.LevelVar
	gateway, err := startAgent(loaded, command.ErrOrStderr(), &level)
	if err != nil {
		return err
	}
	defer gateway.Close()
	gateway.Serve(command.Context(), agent.Source{
		File: flags.path(), Load: flags.load, HangUps: hangUps,
		Reloaded: func(next *config.Config) { level.Set(levelOf(next)) },
	})
	return nil
}

func newReloadCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "reload",
		Short: "Have the running service apply its configuration, and fail if it does not",
		Long:  "Have the running service apply its configuration, and fail if it does not.\nThis is what \"systemctl reload edgebridge\" runs.",
		Args:  cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			pending, err := control.Reload(command.Context())
			if len(pending) > 0 {
				command.PrintErrln("Changes to these keys take effect only after a restart:", strings.Join(pending, ", "))
			}
			return err
		},
	}
}

func startAgent(c *config.Config, logTo io.Writer, level *slog.LevelVar) (*agent.Agent, error) {
	// The heap is small and mostly without pointers, so collecting it more often costs little.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(40)
	}
	level.Set(levelOf(c))
	drops := new(drop.Counter)
	logger := logging.New(logTo, level, c.Log.Format == "json", func() { drops.Add(drop.LogLine, 1) })
	for _, advice := range check.PortNames(c) {
		logger.Warn("a port's name is not stable", "advice", advice)
	}
	return agent.Start(c, agent.Options{Version: version(), Logger: logger, Drops: drops})
}

func levelOf(c *config.Config) (level slog.Level) {
	_ = level.UnmarshalText([]byte(c.Log.Level)) // the configuration allows only valid names
	return level
}
