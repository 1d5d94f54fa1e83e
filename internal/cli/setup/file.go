package setup

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"go.yaml.in/yaml/v3"

	"edgebridge/config"
	"edgebridge/internal/cli/service"
	"edgebridge/internal/cli/setup/yamledit"
	"edgebridge/point"
)

const (
	heading = "# edgebridge's configuration. \"edgebridge check\" shows it with all defaults.\n"
	// maxFileBytes is one more than a configuration may have, so that the check refuses a longer one.
	maxFileBytes = 4<<20 + 1
)

// checker returns what "edgebridge check" prints for a file, as whoever will run it.
type checker func(ctx context.Context, path string) (effective, notes string, err error)

func checkHere(protocols []point.Protocol) checker {
	return func(_ context.Context, path string) (string, string, error) {
		loaded, err := config.Load(config.Sources{File: path, Environment: os.Environ()}, protocols)
		if err != nil {
			return "", "", err
		}
		text, err := loaded.YAML()
		return string(text), "", err
	}
}

// effective is what setup needs of a checked configuration.
type effective struct {
	MQTT          struct{ URL []string }
	Broker        struct{ Listen string }
	HomeAssistant struct{ Enabled bool }
	Devices       []entry
}

// file is the configuration, and what is being added to it.
type file struct {
	*yamledit.Document
	name  string
	check checker
	// original and info are nil if the file is new.
	original []byte
	info     fs.FileInfo
}

func readFile(name string) ([]byte, fs.FileInfo, error) {
	info, err := os.Stat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil, nil
	case err != nil:
		return nil, nil, withSudoAdvice(err)
	case !info.Mode().IsRegular():
		return nil, nil, fmt.Errorf("%s is not a plain file", name)
	}
	opened, err := os.Open(name)
	if err != nil {
		return nil, nil, withSudoAdvice(err)
	}
	defer opened.Close()
	content, err := io.ReadAll(io.LimitReader(opened, maxFileBytes))
	return content, info, err
}

func withSudoAdvice(err error) error {
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w; use sudo, or give a file of your own with --config", err)
	}
	return err
}

func openFile(ctx context.Context, name string, check checker) (f *file, err error) {
	f = &file{name: name, check: check}
	if f.original, f.info, err = readFile(name); err != nil {
		return nil, err
	}
	content := f.original
	if len(content) == 0 {
		content = []byte(heading)
	}
	if f.Document, err = yamledit.Parse(content); err != nil || len(content) == maxFileBytes {
		// The loader has better words, and repeats no password.
		if _, _, mistakes := check(ctx, name); mistakes != nil {
			return nil, mistakes
		}
		return nil, fmt.Errorf("%s cannot be added to: %w", name, err)
	}
	if !f.Has("devices") {
		err = add(f, []entry{}, "devices")
	}
	return f, err
}

func add[T any](f *file, value T, path ...string) error {
	var node yaml.Node
	if err := node.Encode(value); err != nil {
		return err
	}
	if err := f.Add(&node, path...); err != nil {
		return fmt.Errorf(`nothing was written, because in %s %w; write it out without aliases, or add to it yourself what "edgebridge probe" prints`, f.name, err)
	}
	return nil
}

// inspect checks the new text in a file beside the old, from where relative paths lead to the same places.
func (f *file) inspect(ctx context.Context) (result effective, notes string, err error) {
	staged, err := f.writeBeside(f.name, f.Bytes())
	if err != nil {
		return result, "", err
	}
	defer os.Remove(staged)
	text, notes, err := f.check(ctx, staged)
	if _, isMistake := errors.AsType[config.Mistakes](err); isMistake {
		return result, "", config.Mistakes{{Message: "Nothing was written, because of these mistakes:"}, {Message: strings.ReplaceAll(err.Error(), staged, f.name)}}
	} else if err != nil {
		return result, "", err
	}
	return result, notes, yaml.Unmarshal([]byte(text), &result)
}

// replace puts the new text in place, whole or not at all, and keeps the old beside it.
func (f *file) replace() (changed bool, backup string, err error) {
	if now, _, err := readFile(f.name); err != nil {
		return false, "", err
	} else if !bytes.Equal(now, f.original) {
		return false, "", fmt.Errorf("%s has changed meanwhile, so nothing was written; run this again", f.name)
	}
	target := f.name
	if linked, err := filepath.EvalSymlinks(f.name); err == nil {
		target = linked
	}
	if changed = !bytes.Equal(f.Bytes(), f.original); changed && len(f.original) > 0 {
		if backup, err = f.backUp(target); err != nil {
			return false, "", err
		}
	}
	// Also without a change, since the file may have been open to all.
	staged, err := f.writeBeside(target, f.Bytes())
	if err != nil {
		return false, "", err
	}
	if err := os.Rename(staged, target); err != nil {
		return false, "", errors.Join(err, os.Remove(staged))
	}
	folder, err := os.Open(filepath.Dir(target))
	if err != nil {
		return false, "", err
	}
	return changed, backup, errors.Join(folder.Sync(), folder.Close()) // the rename lasts only once the folder is synced
}

func (f *file) backUp(target string) (string, error) {
	staged, err := f.writeBeside(target, f.original)
	if err != nil {
		return "", err
	}
	for at := time.Now(); ; at = at.Add(time.Second) {
		backup := target + ".backup-" + at.Format("20060102-150405")
		if _, err := os.Lstat(backup); err != nil {
			return backup, os.Rename(staged, backup)
		}
	}
}

// writeBeside writes a new file in the folder of another. It is private from its first byte.
func (f *file) writeBeside(other string, content []byte) (name string, err error) {
	folder := filepath.Dir(other)
	if _, err := os.Stat(folder); errors.Is(err, fs.ErrNotExist) {
		// Whatever the umask, the service must be able to enter.
		if err := os.MkdirAll(folder, 0o755); err != nil {
			return "", withSudoAdvice(err)
		} else if err := os.Chmod(folder, 0o755); err != nil {
			return "", err
		}
	}
	staged, err := os.CreateTemp(folder, "."+filepath.Base(other)+".new-")
	if err != nil {
		return "", withSudoAdvice(fmt.Errorf("%s cannot be written: %w", other, errors.Unwrap(err)))
	}
	_, err = staged.Write(content)
	if err = errors.Join(err, f.protect(staged), staged.Sync(), staged.Close()); err != nil {
		return "", errors.Join(err, os.Remove(staged.Name()))
	}
	return staged.Name(), nil
}

// protect keeps the old file's owner and group, and shuts everybody else out. In the
// service's folder, the service's group takes the place of root's.
func (f *file) protect(staged *os.File) error {
	uid, gid, mode := os.Geteuid(), os.Getegid(), fs.FileMode(0o600)
	if f.info != nil {
		stat := f.info.Sys().(*syscall.Stat_t)
		uid, gid, mode = int(stat.Uid), int(stat.Gid), f.info.Mode().Perm()&0o660
	}
	if group, err := user.LookupGroup(service.Name); err == nil && gid == 0 && service.Owns(f.name) {
		gid, _ = strconv.Atoi(group.Gid)
		mode = 0o640
	}
	if err := staged.Chown(uid, gid); err != nil {
		return withSudoAdvice(fmt.Errorf("%s cannot keep its owner: %w", f.name, errors.Unwrap(err)))
	}
	return staged.Chmod(mode)
}
