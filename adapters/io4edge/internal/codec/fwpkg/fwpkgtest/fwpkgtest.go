// Package fwpkgtest builds firmware packages for tests.
package fwpkgtest

import (
	"archive/tar"
	"bytes"
	"fmt"
	"io"
)

// Archive packs names and contents, which alternate.
func Archive(members ...string) string {
	var packed bytes.Buffer
	writer := tar.NewWriter(&packed)
	_ = writer.WriteHeader(&tar.Header{Name: "./", Typeflag: tar.TypeDir}) // a buffer does not fail
	for i := 0; i < len(members); i += 2 {
		_ = writer.WriteHeader(&tar.Header{Name: members[i], Size: int64(len(members[i+1]))})
		_, _ = io.WriteString(writer, members[i+1])
	}
	writer.Close()
	return packed.String()
}

// Manifest returns a manifest.json for the image fw.bin.
func Manifest(version, hardware string, revision int) string {
	return fmt.Sprintf(`{"name":"IOU01-simulated","version":%q,"file":"fw.bin",`+"\r\n"+`"compatibility":{"hw":%q,"major_revs":[%d]}}`, version, hardware, revision)
}
