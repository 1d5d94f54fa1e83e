package link

import (
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
)

// PermissionAdvice says why this process may not open a serial port, and what would let it.
func PermissionAdvice(path string) string {
	advice := "no permission to open " + path
	info, err := os.Stat(path)
	if err != nil {
		return advice + ", or to enter a folder on the way to it"
	}
	target, _ := filepath.EvalSymlinks(path)
	gid := int(info.Sys().(*syscall.Stat_t).Gid)
	groups, _ := os.Getgroups()
	port := portAccess{
		name: filepath.Base(target), mode: info.Mode().Perm(), group: strconv.Itoa(gid),
		isMember: gid == os.Getegid() || slices.Contains(groups, gid),
		// systemd sets this for our unit, whose groups come from the unit and not from a login.
		isService: os.Getenv("STATE_DIRECTORY") != "",
	}
	if group, err := user.LookupGroupId(port.group); err == nil {
		port.group = group.Name
	}
	return advice + port.advice()
}

type portAccess struct {
	name, group         string
	mode                os.FileMode
	isMember, isService bool
}

func (p portAccess) advice() string {
	switch closedToGroup := p.mode&0o060 != 0o060; {
	case closedToGroup && p.group == "tty":
		return fmt.Sprintf(", which is probably a login console; free it with: sudo systemctl mask --now serial-getty@%s, take it out of the kernel's console= option, and reboot", p.name)
	case closedToGroup || p.group == "root":
		return fmt.Sprintf(`, which has the group %s and the mode %04o; a udev rule with GROUP="dialout", MODE="0660" opens it`, p.group, uint32(p.mode))
	case p.isMember:
		return fmt.Sprintf(", although this process is in its group %s; look for a sandbox or a security policy", p.group)
	case p.isService:
		return fmt.Sprintf(", whose group is %s; add SupplementaryGroups=%[1]s under [Service] with: sudo systemctl edit edgebridge, and restart it", p.group)
	default:
		return fmt.Sprintf("; add the user to the %s group (sudo usermod -aG %[1]s $USER) and log in again", p.group)
	}
}
