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
		l.Close()
		l = Open(folder, "retained", scope, slog.Default())
		testkit.Equal(t, "after a restart", fmt.Sprint(l.Remove("solar")), "[b c]")
		l.Close()
		folder.Close()
	}
}
