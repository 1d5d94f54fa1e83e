package service

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"edgebridge/config"
)

const viewAdvice = "This was checked as the service, which runs as the user " + Name + " and cannot see /home, /root or /tmp. " +
	"Keep its files in /etc/edgebridge, readable by the group " + Name + ", and its credentials in /etc/credstore."

// inCheckVariable keeps the check of a service that runs as root from starting a further one.
const inCheckVariable = "CHECKING_AS_SERVICE"

// Check runs "edgebridge check" on a file with the service's user, sandbox, variables
// and credentials, and returns what that prints. Only systemd can give all of those,
// so it runs in a short-lived copy of the unit.
func (s Service) Check(ctx context.Context, file string) (effective, notes string, err error) {
	if err := s.CreateUser(ctx); err != nil {
		return "", "", err
	}
	folder, err := os.MkdirTemp("/run", Name+"-check-")
	if err != nil {
		return "", "", err
	}
	defer os.RemoveAll(folder)
	program, programError := os.Executable()
	file, fileError := filepath.Abs(file)
	name := filepath.Base(folder) + ".service"
	defer os.Remove(filepath.Join(runtimeUnits, name))
	if err := errors.Join(programError, fileError, os.Chmod(folder, 0o711), os.Symlink(program, folder+"/source"),
		os.WriteFile(folder+"/effective", nil, 0o600), os.WriteFile(folder+"/notes", nil, 0o600),
		// A drop-in may hold a password.
		os.WriteFile(filepath.Join(runtimeUnits, name), []byte(checkUnit(s.definition, folder, file)), 0o600)); err != nil {
		return "", "", err
	}
	if _, err := systemctl(ctx, "start", name); err != nil {
		return "", "", fmt.Errorf("the check cannot run as the service does: %w", err)
	}
	printed, printedError := os.ReadFile(folder + "/effective")
	complaints, complaintsError := os.ReadFile(folder + "/notes")
	switch notes = strings.TrimSpace(string(complaints)); {
	case printedError != nil || complaintsError != nil:
		return "", "", errors.Join(printedError, complaintsError)
	case len(printed) > 0:
		return string(printed), string(complaints), nil
	case notes == "":
		return "", "", fmt.Errorf("the check cannot run as the service does; see: journalctl --unit %s", name)
	case strings.Contains(notes, "permission denied") || strings.Contains(notes, "no such file"):
		notes += "\n" + viewAdvice
	}
	return "", "", config.Mistakes{{Message: notes}}
}

// checkUnit keeps the [Service] sections of a unit and its drop-ins, and overrides what they run.
// The other sections would start and stop further units.
func checkUnit(definition, folder, file string) string {
	var text strings.Builder
	text.WriteString("[Unit]\nDescription=Check of the configuration\nCollectMode=inactive-or-failed\n")
	inService := false
	for line := range strings.Lines(definition) {
		if trimmed := strings.TrimSpace(line); strings.HasPrefix(trimmed, "[") {
			inService = trimmed == "[Service]"
		}
		if inService {
			text.WriteString(line)
		}
	}
	// Stopping a unit removes its RuntimeDirectory, which would take the service's socket.
	// This program is mounted into the sandbox, since it may be in a home folder.
	fmt.Fprintf(&text, `

[Service]
Type=oneshot
Restart=no
RemainAfterExit=no
WatchdogSec=0
Environment=%[4]s=1
RuntimeDirectory=
ExecCondition=
ExecStartPre=
ExecStartPost=
ExecReload=
ExecStop=
ExecStopPost=
ExecStart=
ExecStart=-%[1]s/program check --config %[2]s
StandardOutput=file:%[1]s/effective
StandardError=file:%[1]s/notes
BindReadOnlyPaths=%[1]s/source:%[1]s/program -/run/credentials/%%n:/run/credentials/%[3]s
`, folder, strings.NewReplacer("%", "%%", "$", "$$").Replace(strconv.Quote(file)), unit, inCheckVariable)
	return text.String()
}
