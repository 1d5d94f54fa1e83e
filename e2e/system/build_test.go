//go:build system

package system

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// release is the commit whose package is upgraded from.
const release = "4372dc6"

// onHost runs a shell script in the root of the checkout.
func onHost(script string, args ...string) error {
	command := exec.Command("bash", append([]string{"-e", "-o", "pipefail", "-c", script, "script"}, args...)...)
	command.Dir = "../.."
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", script, err, output)
	}
	return nil
}

// cached returns a folder of the cache. If it is missing, the script fills it, as $1.
func cached(cache, name, script string) (string, error) {
	folder := filepath.Join(cache, name)
	if _, err := os.Stat(folder); err == nil {
		return folder, nil
	}
	fmt.Println("Building", folder)
	if err := onHost(`rm -rf "$1"; mkdir "$1"; `+script, folder+".part"); err != nil {
		return "", err
	}
	return folder, os.Rename(folder+".part", folder)
}

func cachedImage(cache string) (string, error) {
	recipe, err := os.ReadFile("image")
	if err != nil {
		return "", err
	}
	return cached(cache, fmt.Sprintf("image-%.6x", sha256.Sum256(recipe)), `e2e/system/image "$1"`)
}

// stageFiles puts what the machine installs in the folder that it sees as /mnt.
func stageFiles(cache, shared string) error {
	released, err := cached(cache, "release-"+release, `
		mkdir "$1/source"
		git archive `+release+` | tar -x -C "$1/source"
		make -s -C "$1/source" packages VERSION=0.0.0 ARCHES=amd64
		mv "$1"/source/dist/*.deb "$1/released.deb"
		rm -r "$1/source"`)
	if err != nil {
		return err
	}
	return onHost(`
		rm -rf "$1/source"
		mkdir -p "$1/source"
		cp -r --parents Makefile docs packaging systemd bin/edgebridge "$1/source"
		cp "$2/released.deb" "$1"
		cp "$3"_amd64.deb "$1/new.deb"
		cp "$3"_linux_amd64.tar.gz "$1/new.tar.gz"`, shared, released, *packages)
}
