package link

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
)

var numberedByOrder = regexp.MustCompile(`^/dev/tty(USB|ACM)\d+$`)

// StableName returns a name for a link that will still mean the same device after
// a restart, and advice if that is not the name given.
func StableName(link string) (name, advice string) {
	port := strings.TrimPrefix(link, "slcan:")
	if !numberedByOrder.MatchString(port) {
		return link, ""
	}
	name, advice = stableName(port, "/dev/serial")
	return strings.TrimSuffix(link, port) + name, advice
}

func stableName(port, folder string) (name, advice string) {
	advice = port + " is numbered in the order of plugging in, so after a restart it may be another device; "
	aliases, _ := filepath.Glob(folder + "/by-*/*") // by-id sorts before by-path
	for _, alias := range aliases {
		if target, err := filepath.EvalSymlinks(alias); err == nil && target == port {
			return alias, advice + "use " + alias
		}
	}
	return port, advice + fmt.Sprintf("use its name in %s/by-id", folder)
}
