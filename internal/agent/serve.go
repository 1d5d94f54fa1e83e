package agent

import (
	"context"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"golang.org/x/sys/unix"

	"edgebridge/config"
	"edgebridge/internal/agent/control"
)

const summaryEvery = time.Second

// Source is where a running gateway's configuration comes from.
type Source struct {
	// File is empty if there is none.
	File string
	Load func() (*config.Config, error)
	// HangUps ask for a reload.
	HangUps <-chan os.Signal
	// Reloaded is told of each configuration that has been applied.
	Reloaded func(*config.Config)
}

// service is an agent that is being served.
type service struct {
	*Agent
	source Source

	// mu keeps a signal's reload and the control socket's apart.
	mu      sync.Mutex
	applied *config.Config
}

// Serve reloads on request and keeps systemd informed, until ctx ends.
func (a *Agent) Serve(ctx context.Context, source Source) {
	s := &service{Agent: a, source: source, applied: a.config}
	if stop, err := control.Listen(s); err != nil {
		a.options.Logger.Warn("running without the control socket, so only SIGHUP reloads", "error", err)
	} else {
		defer stop()
	}
	summary := a.summary()
	var summaries, watchdog <-chan time.Time
	if notify(daemon.SdNotifyReady + "\nSTATUS=" + summary) {
		summaries = time.Tick(summaryEvery)
	}
	defer notify(daemon.SdNotifyStopping + "\nSTATUS=")
	if limit, _ := daemon.SdWatchdogEnabled(false); limit > 0 {
		watchdog = time.Tick(limit / 3)
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-watchdog:
			if a.Alive(ctx) {
				notify(daemon.SdNotifyWatchdog)
			}
		case <-summaries:
			if now := a.summary(); now != summary && notify("STATUS="+now) {
				summary = now
			}
		case <-source.HangUps:
			notify(reloadingNotice())
			_, _ = s.Reload() // it logs the outcome
			notify(daemon.SdNotifyReady)
		}
	}
}

// Reload is part of [control.Gateway].
func (s *service) Reload() (pending []string, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	next, pending, err := s.reload(s.source.Load)
	if err == nil {
		s.applied = next
		s.source.Reloaded(next)
	}
	return pending, err
}

// notify tells systemd, and reports whether it is listening.
func notify(state string) bool {
	sent, _ := daemon.SdNotify(false, state)
	return sent
}

func reloadingNotice() string {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // this clock always exists
	return fmt.Sprintf("%s\nMONOTONIC_USEC=%d", daemon.SdNotifyReloading, now.Nano()/1000)
}
