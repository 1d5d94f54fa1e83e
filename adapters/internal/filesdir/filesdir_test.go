package filesdir

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// newFolder returns a folder that holds sub/image, and the path of a file next to the folder.
func newFolder(t *testing.T) (folder, outside string) {
	outside = testkit.WriteFile(t, "outside", "private")
	folder = filepath.Join(filepath.Dir(outside), "files")
	testkit.Must(t, os.MkdirAll(filepath.Join(folder, "sub"), 0o700))
	testkit.Must(t, os.WriteFile(filepath.Join(folder, "sub/image"), []byte("firmware"), 0o600))
	return folder, outside
}

func checkOpens(t *testing.T, folder, name, want string) {
	t.Helper()
	file, size, err := Open(folder, name)
	testkit.Must(t, err)
	defer file.Close()
	content, err := io.ReadAll(file)
	testkit.Must(t, err)
	testkit.Equal(t, name, string(content), want)
	testkit.Equal(t, "size", size, int64(len(want)))
}

func checkRefused(t *testing.T, folder, name string, code point.Code, cause string) {
	t.Helper()
	file, _, err := Open(folder, name)
	testkit.Equal(t, "file for "+name, file, nil)
	testkit.Equal(t, "code for "+name, point.CodeOf(err), code)
	testkit.Contains(t, fmt.Sprint(err), cause)
}

func TestAFileInsideOpensByAnyOfItsNames(t *testing.T) {
	folder, _ := newFolder(t)
	testkit.Must(t, os.Symlink("sub/image", filepath.Join(folder, "latest")))
	for _, name := range []string{"sub/image", "./sub//image", "sub/../sub/image", "latest"} {
		checkOpens(t, folder, name, "firmware")
	}
}

func TestNoNameLeavesTheFolder(t *testing.T) {
	folder, outside := newFolder(t)
	for _, name := range []string{"", "..", "../outside", "sub/../../outside", "../files/sub/image", outside, filepath.Join(folder, "sub/image")} {
		checkRefused(t, folder, name, point.CodeInvalidValue, "inside options.files_dir")
	}
}

func TestNoSymbolicLinkLeavesTheFolder(t *testing.T) {
	folder, outside := newFolder(t)
	for link, target := range map[string]string{"absolute": outside, "relative": "../outside", "chain": "relative", "up": ".."} {
		testkit.Must(t, os.Symlink(target, filepath.Join(folder, link)))
	}
	for _, name := range []string{"absolute", "relative", "chain", "up/outside"} {
		checkRefused(t, folder, name, point.CodeInvalidValue, "escapes")
	}
	root, err := Root(folder)
	testkit.Must(t, err)
	defer root.Close()
	testkit.Contains(t, fmt.Sprint(root.WriteFile("relative", nil, 0o600)), "escapes")
}

// The pipe has no writer, so an Open that waited for one would hang this test.
func TestOnlyPlainFilesOpen(t *testing.T) {
	folder, _ := newFolder(t)
	testkit.Must(t, syscall.Mkfifo(filepath.Join(folder, "pipe"), 0o600))
	testkit.Must(t, os.Symlink("pipe", filepath.Join(folder, "link")))
	for _, name := range []string{"pipe", "link", "sub", "."} {
		checkRefused(t, folder, name, point.CodeInvalidValue, "not a plain file")
	}
}

func TestABadNameIsQuotedWithItsCause(t *testing.T) {
	folder, _ := newFolder(t)
	testkit.Must(t, os.Symlink("gone", filepath.Join(folder, "dangling")))
	for name, cause := range map[string]string{
		"dangling": "no such file", "a\nb": `"a\nb" cannot be used: there is no such file`,
		"sub/image/x": "not a directory", strings.Repeat("x", 5000): `x"… cannot be used: file name too long`,
	} {
		checkRefused(t, folder, name, point.CodeInvalidValue, cause)
	}
}

func TestAMissingFolderIsNamedAndMayAppearLater(t *testing.T) {
	folder, outside := newFolder(t)
	later := folder + "-later"
	checkRefused(t, "", "sub/image", point.CodeUnsupported, "set options.files_dir")
	checkRefused(t, outside, "sub/image", point.CodeUnsupported, "not a directory")
	checkRefused(t, later, "sub/image", point.CodeUnsupported, "options.files_dir cannot be used")
	testkit.Must(t, os.Rename(folder, later))
	checkOpens(t, later, "sub/image", "firmware")
}
