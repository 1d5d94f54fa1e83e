package store

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"edgebridge/internal/testkit"
)

func TestDocumentsOutlastARestartAndStayInTheFolder(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "data")
	s, err := Open(dir)
	testkit.Must(t, err)
	_, err = Open(dir)
	testkit.Contains(t, fmt.Sprint(err), "another edgebridge")
	testkit.Must(t, s.Save("../a", []byte(`{"n": 1}`)))
	testkit.Must(t, s.Close())

	content, err := os.ReadFile(filepath.Join(dir, "..%2Fa.json"))
	testkit.Must(t, err)
	testkit.Equal(t, "format 1", string(content), `{"format":1,"data":{"n":1}}`)
	s, err = Open(dir)
	testkit.Must(t, err)
	defer s.Close()
	document, err := s.Load("../a")
	testkit.Equal(t, "document", fmt.Sprintf("%s %v", document, err), `{"n":1} <nil>`)
}

func TestAnUnusableFileIsSetAside(t *testing.T) {
	for _, content := range []string{`{"format":1,"da`, `{"format":2,"data":{}}`} {
		dir := filepath.Dir(testkit.WriteFile(t, "a.json", content))
		s, err := Open(dir)
		testkit.Must(t, err)
		_, err = s.Load("a")
		testkit.Contains(t, fmt.Sprint(err), "kept as a.json.damaged-")
		kept, _ := filepath.Glob(filepath.Join(dir, "a.json.damaged-*"))
		testkit.Equal(t, "files kept", len(kept), 1)
		s.Close()
	}
}
