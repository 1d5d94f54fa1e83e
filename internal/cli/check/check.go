// Package check finds what is allowed in a configuration, but will not work as meant.
package check

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"

	"golang.org/x/sys/unix"

	"edgebridge/config"
	"edgebridge/internal/cli/service"
	"edgebridge/internal/link"
)

// PortNames warns of port names that may mean another device after a restart.
func PortNames(c *config.Config) (advice []string) {
	for _, device := range c.Devices {
		if _, words := link.StableName(device.Link); words != "" {
			advice = append(advice, words)
		}
	}
	return advice
}

// Warnings are about the rules of a configuration that came from this file, and about
// what this process would be unable to use. No port is opened.
func Warnings(c *config.Config, file string) (warnings []string) {
	if info, err := os.Stat(file); err == nil && service.Owns(file) && info.Mode()&0o004 != 0 {
		warnings = append(warnings, fmt.Sprintf("every user can read %s and any password in it; run: sudo chgrp %s %[1]s && sudo chmod 640 %[1]s", file, service.Name))
	}
	if err := canWriteIn(c.DataDir); err != nil {
		warnings = append(warnings, fmt.Sprintf("data_dir: %s cannot be written (%v), so nothing would outlast a restart", c.DataDir, err))
	}
	for i := range c.Devices {
		device := &c.Devices[i]
		for _, warning := range append(device.Warnings(), outOfReach(device)...) {
			warnings = append(warnings, device.Name+": "+warning)
		}
	}
	return warnings
}

func outOfReach(device *config.Device) (warnings []string) {
	if address, _ := link.Parse(device.Link, 0); address.Path != "" && errors.Is(unix.Access(address.Path, unix.R_OK|unix.W_OK), fs.ErrPermission) {
		warnings = append(warnings, link.PermissionAdvice(address.Path))
	}
	if folder := filesDir(device); folder != "" {
		if err := unix.Access(folder, unix.R_OK|unix.X_OK); err != nil {
			warnings = append(warnings, fmt.Sprintf("options.files_dir: %s cannot be read (%v)", folder, err))
		}
	}
	return warnings
}

// filesDir finds the option by its key, which is the same in every protocol that has one.
func filesDir(device *config.Device) string {
	for field, value := range reflect.ValueOf(device.Options).Elem().Fields() {
		if key, _, _ := strings.Cut(field.Tag.Get("yaml"), ","); key == "files_dir" {
			return value.String()
		}
	}
	return ""
}

// canWriteIn also passes a folder that is missing, but could be made.
func canWriteIn(folder string) error {
	err := unix.Access(folder, unix.W_OK|unix.X_OK)
	if parent := filepath.Dir(folder); errors.Is(err, fs.ErrNotExist) && parent != folder {
		return canWriteIn(parent)
	}
	return err
}
