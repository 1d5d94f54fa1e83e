package link

import (
	"testing"

	"edgebridge/internal/testkit"
)

func TestPermissionAdviceFitsThePort(t *testing.T) {
	for want, port := range map[string]portAccess{
		"usermod -aG dialout":        {group: "dialout", mode: 0o660},
		"usermod -aG uucp":           {group: "uucp", mode: 0o660},
		"SupplementaryGroups=tty":    {group: "tty", mode: 0o660, isService: true},
		"serial-getty@ttyAMA0":       {name: "ttyAMA0", group: "tty", mode: 0o620, isService: true},
		"group root and the mode 06": {group: "root", mode: 0o660},
		"mode 0600; a udev rule":     {group: "dialout", mode: 0o600, isMember: true},
		"is in its group dialout":    {group: "dialout", mode: 0o660, isMember: true, isService: true},
	} {
		testkit.Contains(t, port.advice(), want)
	}
}
