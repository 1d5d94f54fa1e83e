package orp

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/internal/base/wake"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

const (
	letters = "abcdefghijklmnopqrstuvwxyz"

	actionPut    = "_device/put_file"
	actionDelete = "_device/delete_file"
	actionAbort  = "_device/abort_transfer"
)

func addFile(t *testing.T, dir, name, content string) {
	// A rename keeps a scan from meeting it half written.
	hidden, past := filepath.Join(dir, ".new"), time.Now().Add(-time.Hour)
	testkit.Must(t, os.WriteFile(hidden, []byte(content), 0o600))
	testkit.Must(t, os.Chtimes(hidden, past, past))
	testkit.Must(t, os.Rename(hidden, filepath.Join(dir, name)))
}

func folderWith(t *testing.T, name, content string) string {
	dir := filepath.Join(t.TempDir(), "files")
	testkit.Must(t, os.Mkdir(dir, 0o700))
	addFile(t, dir, name, content)
	return dir
}

func filesKeys(dir string) string {
	return fmt.Sprintf("%s, access: admin, options: {files_dir: %q}", longTimeout, dir)
}

func (a *asset) waitLatest(path, part string) {
	a.t.Helper()
	testkit.Eventually(a.t, func() error {
		if values := a.Values(path); len(values) == 0 || !strings.Contains(values[len(values)-1], part) {
			return fmt.Errorf("%s has been %s, want %s", path, values, part)
		}
		return nil
	})
}

func (a *asset) waitOffered(name string) { a.t.Helper(); a.waitLatest(pointFiles, `"name":"`+name) }

// started has had the first chunk of a file with ten bytes to a chunk.
func started(t *testing.T, change ...string) (a *asset, dir string) {
	dir = folderWith(t, "fw.bin", letters)
	a = online(t, strings.NewReplacer(change...).Replace(filesKeys(dir)), "L1", "OBPrun", "H.Prun")
	a.ask("Y1M15", "z1")
	a.waitOffered("fw.bin")
	a.must("L3Dfw.bin").expect("T@Dabcdefghij")
	return a, dir
}

func listCall(name, content string) string {
	return fmt.Sprintf(`c@T_,P/files/list/value,D{"path":"/files","files":[{"name":%q,"size":%d,"hash":"%x"}]}`, name, len(content), sha256.Sum256([]byte(content)))
}

func TestFilesAreAnnouncedAfterReadyAndWhenTheyChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := folderWith(t, "fw.bin", letters)
		a := online(t, filesKeys(dir), "H.P/files/list/value", "H.P/files/download/value")
		a.waitOffered("fw.bin")
		a.ask("L3Dfw.bin", "lE")
		a.expectNothing()
		a.must("L1").expect(listCall("fw.bin", letters))
		addFile(t, dir, "fw.bin", "new")
		a.expect(`c@T_,P/files/download/value,D{"name":"fw.bin","autostart":true,"state":"success","size":3,"progress":100}`)
		a.expect(listCall("fw.bin", "new"))
		a.ask("PJP/files/control,Dfw.bin", "pO")
		a.must(`PJP/files/control,D{"delete":"fw.bin"}`).expect(`c@T_,P/files/list/value,D{"path":"/files","files":[]}`)
		a.ask(`PJP/files/control,D{"delete":"fw.bin"}`, "pA")
		a.ask("L3Dfw.bin", "lA")
		a.must("L0Dhello").WaitEvent(point.EventLog, "message=hello")
	})
}

func TestRestartKeepsReadyAndMTUAndAnnouncesOnlyNews(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := folderWith(t, "fw.bin", letters)
		setup := bridgetest.Setup{Keys: filesKeys(dir), DataDir: t.TempDir()}
		a := startAsset(t, setup)
		a.ask("y1M15", "z1")
		a.must("H.P/files/list/value", "L1").expect(listCall("fw.bin", letters))
		a.Stop()

		a = startAsset(t, setup)
		a.waitOffered("fw.bin")
		a.expectNothing()
		a.must("L3Dfw.bin").expect("T@Dabcdefghij")
		a.Stop()
		a.waitLatest(pointTransfer, `"state":"failed"`)

		addFile(t, dir, "fw.bin", "new")
		startAsset(t, setup).expect(listCall("fw.bin", "new"))
	})
}

func TestTransferWithARefusalASuspendAndASet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, _ := started(t)
		a.set("run", "on", "c@T_,Prun,Dtrue", "ok true acknowledged", "C@") // while a chunk is unanswered
		a.send("tQ")
		a.expect("T@Dabcdefghij")
		a.must("L4").send("t@")
		a.expectNothing()
		a.waitLatest(pointTransfer, `"state":"suspended"`)
		a.must("L5").expect("T@Dklmnopqrst")
		a.must("L4", "L5").expectNothing() // that chunk may have arrived, so it is not repeated
		a.send("t0")
		a.expect("T@Duvwxyz")
		a.send("t@")
		a.WaitValue(pointTransfer, `{"state":"done","name":"fw.bin","done":26,"total":26}`)
		a.WaitEvent(point.EventProgress, "path=_device/transfer done=0 total=26 name=fw.bin")
		a.WaitEvent(point.EventProgress, "done=26 total=26")
		a.expectNothing()
	})
}

func TestTheAnswerToAnAbortedChunkIsNotTakenForTheNextTransfer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, _ := started(t)
		a.must("L7").waitLatest(pointTransfer, "the asset aborted it")
		a.must("L3Dfw.bin").expectNothing()
		a.send("t@")
		a.expect("T@Dabcdefghij")
	})
}

func TestAStartAfterAnAbortDoesNotWaitOutTheUnansweredChunk(t *testing.T) {
	for name, requests := range map[string][]string{"ABORT": {"L7", "L3Dfw.bin"}, "READY": {"L1", "L3Dfw.bin"}, "START alone": {"L3Dfw.bin"}} {
		t.Run(name, onFakeClock(func(t *testing.T) {
			a, _ := started(t, longTimeout, "timeout: 2s")
			began := time.Now()
			a.must(requests...).expect("T@Dabcdefghij")
			testkit.Equal(t, "the wait", time.Since(began), 200*time.Millisecond)
		}))
	}
}

func TestTransfersThatTheBridgeAborts(t *testing.T) {
	for reason, cause := range map[string]func(a *asset, dir string){
		"a command aborted it": func(a *asset, _ string) { a.Call(actionAbort, "").OK() },
		"the file was deleted": func(a *asset, _ string) { a.Call(actionDelete, "fw.bin").OK() },
		"the file changed": func(a *asset, dir string) {
			testkit.Must(a.t, os.WriteFile(filepath.Join(dir, "fw.bin"), []byte(strings.ToUpper(letters)), 0o600))
			a.send("t@")
		},
		"refused one chunk 10 times: I/O error": func(a *asset, _ string) {
			for range maxRefusals - 1 {
				a.send("tS")
				a.expect("T@Dabcdefghij")
			}
			a.send("tS")
		},
	} {
		t.Run(reason[:12], onFakeClock(func(t *testing.T) {
			a, dir := started(t)
			cause(a, dir)
			a.expect("L7")
			a.waitLatest(pointTransfer, reason)
			a.Call(actionAbort, "").Fails(point.CodeRejected, "no file")
		}))
	}
}

func TestAnUnansweredChunkIsNeverRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, _ := started(t, longTimeout, "timeout: 20ms")
		a.expect("L7")
		a.waitLatest(pointTransfer, "did not answer")
	})
}

func TestAChunkHoldsASlowLineForHalfASecondAtMost(t *testing.T) {
	s, _ := sessionOnFakeHost(t, framingHDLC)
	for baud, want := range map[int]int{0: 1024, 9600: 480, 115200: 5760, 4_000_000: 49_995} {
		s.baud = baud
		testkit.Equal(t, fmt.Sprint("chunk at ", baud), s.chunkBytes(), want)
	}
}

func put(name, data, more string) string {
	return fmt.Sprintf(`{"name":%s,"data":%q%s}`, point.String(name).AppendJSON(nil), base64.StdEncoding.EncodeToString([]byte(data)), more)
}

func TestNoNameLeavesTheFolder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := folderWith(t, "fw.bin", letters)
		outside := filepath.Join(filepath.Dir(dir), "outside")
		addFile(t, filepath.Dir(dir), "outside", "private")
		testkit.Must(t, os.Symlink(outside, filepath.Join(dir, "link")))
		testkit.Must(t, os.Symlink("..", filepath.Join(dir, "up")))
		testkit.Must(t, syscall.Mkfifo(filepath.Join(dir, "pipe"), 0o600))
		a := online(t, filesKeys(dir), "L1")
		a.WaitValue(pointFiles, fmt.Sprintf(`[{"name":"fw.bin","size":26,"hash":"%x"}]`, sha256.Sum256([]byte(letters))))
		for _, name := range []string{"../outside", outside, "up/outside", `..\outside`, "..", ".upload-dev", "a\x00", strings.Repeat("x", 129)} {
			quoted := string(point.String(name).AppendJSON(nil))
			a.ask("L3D"+name, "lO")
			a.ask(`PJP/files/control,D{"delete":`+quoted+"}", "pO")
			a.Call(actionDelete, quoted).Fails(point.CodeInvalidValue, "name")
			a.Call(actionPut, put(name, "evil", "")).Fails(point.CodeInvalidValue, "name")
		}
		a.ask("L3Dlink", "lA")
		a.ask("L3Dpipe", "lA")
		a.Call(actionPut, put("link", "replaces the link", "")).OK()
		testkit.Equal(t, "the file outside", readFile(t, outside), "private")
	})
}

func TestUploadInPieces(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		a := online(t, filesKeys(dir), "H.P/files/list/value", "L1")
		a.WaitValue(pointFiles, "[]")
		a.drain()
		a.notices = nil
		sum := fmt.Sprintf(`,"sha256":"%X"`, sha256.Sum256([]byte(letters)))
		a.Call(actionPut, put("fw.bin", "damaged", sum)).Fails(point.CodeMismatch, "SHA-256")
		a.Call(actionPut, put("fw.bin", "late", `,"offset":10,"size":26`)).Fails(point.CodeInvalidValue, "start at offset 0")
		a.Call(actionPut, put("fw.bin", letters[:10], `,"size":26`+sum)).Is("10")
		a.Call(actionPut, put("fw.bin", letters[20:], `,"offset":20,"size":26`)).Fails(point.CodeInvalidValue, "offset 10")
		a.Call(actionPut, put("fw.bin", letters, `,"offset":10,"size":26`)).Fails(point.CodeInvalidValue, "past the size")
		a.Call(actionPut, put("huge", "x", `,"size":1e12`)).Fails(point.CodeInvalidValue, "maximum")
		a.expectNothing()
		a.Call(actionPut, put("fw.bin", letters[10:], `,"offset":10,"size":26`)).Is("26")
		a.expect(listCall("fw.bin", letters))
		testkit.Equal(t, "the file", readFile(t, filepath.Join(dir, "fw.bin")), letters)

		a.Call(actionPut, put("empty", "", "")).Is("0")
		a.waitOffered("empty")
		a.must("L3Dempty").WaitValue(pointTransfer, `{"state":"done","name":"empty","done":0,"total":0}`)
	})
}

func TestAFileThatIsStillBeingWrittenIsNotOffered(t *testing.T) {
	dir := folderWith(t, "fw.bin", letters)
	synctest.Test(t, func(t *testing.T) {
		f, path := newFolder(dir, "dev"), filepath.Join(dir, "fw.bin")
		testkit.Must(t, os.Chtimes(path, time.Now(), time.Now()))
		for want := range 2 {
			files, err := f.scan(t.Context())
			testkit.Must(t, err)
			testkit.Equal(t, "files", len(files), want)
			testkit.Must(t, wake.Pause(t.Context(), settleFor))
		}
	})
}

func TestFileActionsSayWhatIsMissing(t *testing.T) {
	t.Run("no option", onFakeClock(func(t *testing.T) {
		a := online(t, "access: admin", "L1")
		a.Call(actionPut, put("a", "b", "")).Fails(point.CodeUnsupported, "options.files_dir")
		a.ask("L3Da", "lA")
	}))
	t.Run("no folder", onFakeClock(func(t *testing.T) {
		a := online(t, filesKeys(filepath.Join(t.TempDir(), "absent")))
		a.Log.WaitFor(t, "options.files_dir cannot be offered")
		a.Call(actionPut, put("a", "b", "")).Fails(point.CodeUnsupported, "no such file or directory")
	}))
}
