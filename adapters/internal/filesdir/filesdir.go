// Package filesdir opens files in a device's options.files_dir, which no name or
// symbolic link can leave. Its errors are fit to be a command's result.
package filesdir

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// Root opens the folder. Opening it anew for each use lets it be mounted or replaced later.
func Root(folder string) (*os.Root, error) {
	if folder == "" {
		return nil, point.Errorf(point.CodeUnsupported, "this needs a folder for files; set options.files_dir in the device's configuration")
	}
	root, err := os.OpenRoot(folder)
	if err != nil {
		return nil, point.Errorf(point.CodeUnsupported, "options.files_dir cannot be used: %v", err)
	}
	return root, nil
}

// Open opens a plain file for reading, and returns it with its size.
func Open(folder, name string) (*os.File, int64, error) {
	root, err := Root(folder)
	if err != nil {
		return nil, 0, err
	}
	defer root.Close()
	file, size, err := open(root, name)
	if err != nil {
		return nil, 0, point.Errorf(point.CodeInvalidValue, "%s cannot be used: %v", typed.Shorten(name), err)
	}
	return file, size, nil
}

func open(root *os.Root, name string) (*os.File, int64, error) {
	if !filepath.IsLocal(name) {
		return nil, 0, errors.New("give the name of a file inside options.files_dir")
	}
	// Without O_NONBLOCK, opening a pipe would wait for ever.
	file, err := root.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, 0, errors.New("there is no such file in options.files_dir")
	} else if err != nil {
		return nil, 0, cmp.Or(errors.Unwrap(err), err)
	}
	info, err := file.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = errors.New("it is not a plain file")
	}
	if err != nil {
		file.Close()
		return nil, 0, err
	}
	return file, info.Size(), nil
}
