package sparkplug

import (
	"encoding/hex"
	"fmt"
	"testing"
	"time"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
	"edgebridge/point"
	spb "edgebridge/topics/sparkplug"
)

// format1 is a record as it is stored in sparkplug.db, which every release must read.
const format1 = "01" + "00000007" + "0000000000000009" + "01" + "12110a016118e807200a690000000000002940"

func TestFormat1Opens(t *testing.T) {
	stored, _ := hex.DecodeString(format1)
	r, ok := decodeRecord([]byte("solar"), stored)
	testkit.Equal(t, "record", fmt.Sprintln(ok, r.device, r.run, r.serial, r.reading.Path, r.reading.Value, r.reading.Time.UnixMilli(), r.reading.Bad), "true solar 7 9 a 12.5 1000 true\n")
}

func TestRecordsSurviveTheSpool(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := record{"d", rapid.Uint32().Draw(t, "run"), rapid.Uint64().Draw(t, "serial"), spb.Int64, point.Sample{
			Path: rapid.String().Draw(t, "path"), Value: point.Int(rapid.Int64().Draw(t, "value")),
			Time: time.UnixMilli(rapid.Int64Range(1, 1<<45).Draw(t, "time")), Bad: rapid.Bool().Draw(t, "bad"),
		}}
		if got, ok := decodeRecord([]byte("d"), encodeRecord(want.run, want.serial, want.dataType, want.reading)); !ok || got != want {
			t.Fatalf("got %+v", got)
		}
	})
}

func FuzzRecord(f *testing.F) {
	stored, _ := hex.DecodeString(format1)
	f.Add(stored)
	f.Fuzz(func(t *testing.T, stored []byte) {
		if r, ok := decodeRecord(nil, stored); ok {
			if again, ok := decodeRecord(nil, encodeRecord(r.run, r.serial, r.dataType, r.reading)); !ok || again.serial != r.serial {
				t.Fatalf("%+v does not survive being stored again", r)
			}
		}
	})
}
