package main

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"edgebridge/config"
	"edgebridge/internal/agent"
	"edgebridge/internal/base/drop"
	"edgebridge/internal/base/logging"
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
	var level slog.LevelVar
	gateway, err := startAgent(loaded, command.ErrOrStderr(), &level)
	if err != nil {
		return err
	}
	defer gateway.Close()
	notify(daemon.SdNotifyReady)
	defer notify(daemon.SdNotifyStopping)

	var watchdog <-chan time.Time
	if limit, _ := daemon.SdWatchdogEnabled(false); limit > 0 {
		watchdog = time.Tick(limit / 3)
	}
	for ctx := command.Context(); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-watchdog:
			if gateway.Alive(ctx) {
				notify(daemon.SdNotifyWatchdog)
			}
		case <-hangUps:
			notify(reloadingNotice())
			next, err := flags.load()
			if gateway.Reload(next, err); err == nil {
				level.Set(levelOf(next))
			}
			notify(daemon.SdNotifyReady)
		}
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
	for _, advice := range linkAdvice(c) {
		logger.Warn("a port's name is not stable", "advice", advice)
	}
	return agent.Start(c, agent.Options{Version: version(), Logger: logger, Drops: drops})
}

func levelOf(c *config.Config) (level slog.Level) {
	_ = level.UnmarshalText([]byte(c.Log.Level)) // the configuration allows only valid names
	return level
}

// notify tells systemd, if it is listening.
func notify(state string) { _, _ = daemon.SdNotify(false, state) }

func reloadingNotice() string {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // this clock always exists
	return fmt.Sprintf("%s\nMONOTONIC_USEC=%d", daemon.SdNotifyReloading, now.Nano()/1000)
}
