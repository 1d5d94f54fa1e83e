package retained

import (
	"fmt"
	"log/slog"
	"path/filepath"
	"testing"

	"edgebridge/internal/base/store"
	"edgebridge/internal/testkit"
)

// format1 is retained.json as it is stored, which every release must read.
const format1 = `{"format":1,"data":{"scope":"edgebridge/gw","devices":{"solar":["a","b"]}}}`

func TestFormat1OpensOnlyUnderItsOwnScope(t *testing.T) {
	for scope, want := range map[string]string{"edgebridge/gw": "[a]", "edgebridge/clone": "[]"} {
		folder, err := store.Open(filepath.Dir(testkit.WriteFile(t, "retained.json", format1)))
		testkit.Must(t, err)
		l := Open(folder, "retained", scope, slog.Default())
		testkit.Equal(t, "gone under "+scope, fmt.Sprint(l.Replace("solar", []string{"c", "b"})), want)
		l.Forget("solar", "a")
		l.Close()
		l = Open(folder, "retained", scope, slog.Default())
		testkit.Equal(t, "after a restart", fmt.Sprint(l.Remove("solar")), "[b c]")
		l.Close()
		folder.Close()
	}
}

func TestANameStaysUntilItIsForgotten(t *testing.T) {
	l := Open(nil, "retained", "scope", slog.Default())
	defer l.Close()
	l.Replace("solar", []string{"a", "b", "c"})
	testkit.Equal(t, "just gone", fmt.Sprint(l.Replace("solar", []string{"a"}), l.Replace("solar", []string{"a"})), "[b c] []")
	l.Replace("solar", []string{"a", "c"})
	l.Forget("solar", "c")
	testkit.Equal(t, "after a late acknowledgement for one that has come back", fmt.Sprint(l.Gone("solar"), l.Remove("solar", "#meta")), "[b] [#meta a b c]")
	l.Note("solar")
	l.Forget("solar", "#meta", "a", "b", "c")
	testkit.Equal(t, "a device that has come back", fmt.Sprint(l.Devices()), "[solar]")
	l.Forget("solar", l.Remove("solar")...)
	testkit.Equal(t, "devices", len(l.Devices()), 0)
}
