//go:build system

// Package system installs the packages in a booted Debian, under qemu without KVM
// and without a network, and uses them as an administrator would.
package system

import (
	"bufio"
	"crypto/rand"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"edgebridge/internal/testkit"
)

var (
	patience = flag.Duration("patience", 5*time.Minute, "how long to wait for a condition, on an emulated processor")
	packages = flag.String("packages", "", "the packages' `path` up to the architecture, such as dist/edgebridge_1.0.0")
	keep     = flag.Bool("keep", false, "leave the machine running, for the next run to use")
)

// vm is the one machine, which the tests use in turn.
var vm machine

type machine struct {
	image  string // the cached kernel, initrd and pristine disk
	folder string // this machine's disk, sockets and console log
}

func (m machine) path(name string) string { return filepath.Join(m.folder, name) }

func TestMain(m *testing.M) {
	flag.Parse()
	lock, err := prepare()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer lock.Close()
	m.Run()
	if !*keep {
		vm.cutPower()
		os.RemoveAll(vm.folder)
	}
}

func prepare() (lock *os.File, err error) {
	if os.Geteuid() != 0 || *packages == "" {
		return nil, errors.New("run this as root, with make test-system")
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return nil, err
	}
	cache = filepath.Join(cache, "edgebridge-system")
	vm.folder = filepath.Join(cache, "machine")
	if err := os.MkdirAll(cache, 0o700); err != nil {
		return nil, err
	}
	// Checkouts share the cache and its machine, so a second run waits for the first.
	if lock, err = os.Open(cache); err != nil {
		return nil, err
	} else if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return nil, err
	}
	if vm.image, err = cachedImage(cache); err != nil {
		return nil, err
	}
	if err := stageFiles(cache, vm.path("shared")); err != nil || vm.isRunning() {
		return lock, err
	}
	if err := onHost(`cp --sparse=always "$1/disk" "$2/disk"`, vm.image, vm.folder); err != nil {
		return nil, err
	}
	return lock, vm.powerOn("utc")
}

// powerOn starts the machine with its hardware clock at this time. Jobs wait until it has booted.
func (m machine) powerOn(clock string) error {
	if err := onHost(`cd "$1"; rm -f jobs.in jobs.out; mkfifo jobs.in jobs.out`, m.folder); err != nil {
		return err
	}
	qemu := exec.Command("qemu-system-x86_64", "-accel", "tcg", "-smp", "1", "-m", "1024", "-nic", "none",
		"-nodefaults", "-display", "none", "-daemonize", "-rtc", "base="+clock,
		"-kernel", m.image+"/kernel", "-initrd", m.image+"/initrd",
		"-append", "root=/dev/vda rw console=ttyS0 quiet mitigations=off no_timer_check cryptomgr.notests",
		"-drive", "if=virtio,format=raw,file="+m.path("disk"),
		"-serial", "file:"+m.path("console.log"), "-qmp", "unix:"+m.path("monitor")+",server,nowait",
		"-virtfs", "local,mount_tag=host,security_model=none,path="+m.path("shared"),
		"-chardev", "pipe,id=jobs,path="+m.path("jobs"), "-device", "virtio-serial", "-device", "virtserialport,chardev=jobs,name=jobs",
		"-device", "virtio-rng", "-device", "qemu-xhci")
	if output, err := qemu.CombinedOutput(); err != nil {
		return fmt.Errorf("qemu: %w\n%s", err, output)
	}
	return nil
}

func (m machine) isRunning() bool { return m.monitor("query-status", "{}") == nil }

// cutPower ends the machine without a shutdown, so what its kernel has not written is lost.
func (m machine) cutPower() {
	for m.isRunning() {
		_ = m.monitor("quit", "{}") // it may end before it answers
	}
}

// monitor sends qemu one command, whose arguments are a JSON object.
func (m machine) monitor(command, arguments string) error {
	conn, err := net.Dial("unix", m.path("monitor"))
	if err != nil {
		return err
	}
	defer conn.Close()
	fmt.Fprintf(conn, `{"execute":"qmp_capabilities"} {"id":"ours","execute":%q,"arguments":%s}`, command, arguments)
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		var reply struct {
			ID    string
			Error *struct{ Desc string }
		}
		if err := json.Unmarshal(lines.Bytes(), &reply); err != nil {
			return err
		} else if reply.Error != nil {
			return errors.New(reply.Error.Desc)
		} else if reply.ID == "ours" {
			return nil
		}
	}
	return errors.New("qemu has ended")
}

// try runs a bash script as root in the machine. The script stops at its first failure.
func try(t *testing.T, script string) (output string, status int) {
	t.Helper()
	name := "job-" + rand.Text()
	job := vm.path("shared/" + name)
	testkit.Must(t, os.WriteFile(job, []byte(script), 0o600))
	port, err := os.OpenFile(vm.path("jobs.in"), os.O_WRONLY|syscall.O_NONBLOCK, 0)
	testkit.Must(t, err)
	defer port.Close()
	fmt.Fprintln(port, "/mnt/"+name)
	testkit.EventuallyWithin(t, *patience+10*time.Minute, func() error {
		ended, _ := os.ReadFile(job + ".status")
		printed, _ := os.ReadFile(job + ".output")
		output = string(printed)
		if status, err = strconv.Atoi(strings.TrimSpace(string(ended))); err != nil {
			return fmt.Errorf("this has not ended: %s\n%s", script, output)
		}
		return nil
	})
	return output, status
}

// run is try for a script that must succeed.
func run(t *testing.T, script string) string {
	t.Helper()
	output, status := try(t, script)
	if status != 0 {
		t.Fatalf("exit status %d from: %s\n%s", status, script, output)
	}
	return strings.TrimSpace(output)
}

// refused is try for a script that must end with this status and say these things.
func refused(t *testing.T, script string, status int, says ...string) string {
	t.Helper()
	output, got := try(t, script)
	if got != status {
		t.Errorf("exit status %d, want %d, from: %s\n%s", got, status, script, output)
	}
	testkit.Contains(t, output, says...)
	return output
}

// await repeats a script until its output holds the text.
func await(t *testing.T, script, text string) (output string) {
	t.Helper()
	testkit.EventuallyWithin(t, *patience, func() error {
		if output, _ = try(t, script); !strings.Contains(output, text) {
			<-time.After(time.Second) // asking without a pause would take the one processor from what is awaited
			return fmt.Errorf("%q is not in the output of: %s\n%s", text, script, output)
		}
		return nil
	})
	return output
}

// write replaces a file's content, and keeps its owner and mode.
func write(t *testing.T, path, content string) {
	t.Helper()
	run(t, fmt.Sprintf("mkdir -p $(dirname %s); cat >%[1]s <<'END'\n%s\nEND", path, content))
}
