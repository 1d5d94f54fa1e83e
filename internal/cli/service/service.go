// Package service is the command line's side of the systemd service.
package service

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"edgebridge/internal/agent/control"
)

const (
	// ConfigFile is the service's configuration, and the default of every command.
	ConfigFile = "/etc/edgebridge/config.yaml"
	// Name is that of the unit, and of its user and group.
	Name = "edgebridge"

	unit         = Name + ".service"
	runtimeUnits = "/run/systemd/system"
)

func systemctl(ctx context.Context, args ...string) (string, error) {
	output, err := exec.CommandContext(ctx, "systemctl", args...).Output()
	if failed, ran := errors.AsType[*exec.ExitError](err); ran && ctx.Err() == nil {
		err = fmt.Errorf("systemctl %s failed: %s", strings.Join(args, " "), strings.TrimSpace(string(failed.Stderr)))
	} else if ctx.Err() != nil {
		err = ctx.Err()
	}
	return string(output), err
}

// definition returns the unit followed by its drop-ins, or "" if systemd is not running or lacks the unit.
func definition(ctx context.Context) string {
	if _, err := os.Stat(runtimeUnits); err != nil {
		return ""
	}
	text, _ := systemctl(ctx, "cat", unit)
	if !strings.Contains(text, "[Service]") {
		return "" // masked
	}
	return text
}

// Service is the installed unit.
type Service struct{ definition string }

// Find returns the service, if this process is root and can manage one.
func Find(ctx context.Context) (_ Service, found bool) {
	if os.Geteuid() != 0 || os.Getenv(inCheckVariable) != "" {
		return Service{}, false
	}
	s := Service{definition(ctx)}
	return s, s.definition != ""
}

// Owns reports whether a file is in the service's folder, and so is meant for the service.
func Owns(file string) bool {
	return file != "" && SameFile(filepath.Dir(file), filepath.Dir(ConfigFile))
}

// SameFile reports whether two paths lead to one file.
func SameFile(a, b string) bool {
	first, firstError := os.Stat(a)
	second, secondError := os.Stat(b)
	return firstError == nil && secondError == nil && os.SameFile(first, second)
}

// CreateUser makes the service's user and group if they are missing, as after unpacking the tarball.
func (Service) CreateUser(ctx context.Context) error {
	if _, err := user.Lookup(Name); err == nil {
		return nil
	}
	if output, err := exec.CommandContext(ctx, "systemd-sysusers", Name+".conf").CombinedOutput(); err != nil {
		return fmt.Errorf("the user %s cannot be created: %w: %s", Name, err, output)
	}
	return nil
}

// Apply has the service run with its configuration file, now and after each boot. It
// restarts a running one only for changes that a reload cannot make.
func (Service) Apply(ctx context.Context) (did string, err error) {
	if _, err := systemctl(ctx, "enable", "--quiet", unit); err != nil {
		return "", err
	}
	pending, err := control.Reload(ctx)
	switch {
	case errors.Is(err, control.ErrNotRunning):
		did = "Started"
	case err != nil: // a restart might leave nothing running
		return "", err
	case len(pending) == 0:
		return "Reloaded", nil
	default:
		did = "Restarted"
	}
	if _, err := systemctl(ctx, "restart", unit); err != nil && ctx.Err() == nil {
		lines, _ := exec.CommandContext(ctx, "journalctl", "--quiet", "--unit", unit, "--priority", "err", "--lines", "3", "--output", "cat").Output()
		return "", fmt.Errorf("the service does not start:\n%s", strings.TrimSpace(string(lines)+err.Error()))
	}
	return did, ctx.Err()
}

// Claim fails if a bridge that is to run with this file and these claims would be
// a second master beside the service. Otherwise it keeps the service from becoming
// one, until release is called. The lock on data_dir cannot, as each user has their own.
func Claim(ctx context.Context, file string, claims []string) (release func(), err error) {
	const advice = `; stop it first, with "sudo systemctl stop edgebridge" if it is the service`
	taken := errors.New("another edgebridge is running with " + ConfigFile + advice)
	isServices := SameFile(file, ConfigFile)
	running, err := control.AskIdentity(ctx)
	// The socket's folder exists only while the service runs.
	if isServices && (errors.Is(err, fs.ErrPermission) || SameFile(file, running.File)) {
		return nil, taken
	}
	for _, claim := range claims {
		if slices.Contains(running.Claims, claim) {
			return nil, errors.New("another edgebridge is using " + claim + advice)
		}
	}
	if !isServices {
		return func() {}, nil
	}
	lock, err := os.Open(file)
	if err != nil {
		return nil, err
	}
	if errors.Is(syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK) {
		lock.Close()
		return nil, taken
	}
	return func() { lock.Close() }, nil
}
