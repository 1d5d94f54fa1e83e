package sparkplug

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	"edgebridge/internal/base/store"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestTheLastReadingIsTheLastLiveValueWhateverTheDevicesClock(t *testing.T) {
	m := &metric{name: "a"}
	d := &device{online: true, order: []*metric{m}, byName: map[string]*metric{"a": m}, bornAt: 1}
	d.birth(time.UnixMilli(1000))
	var records []record
	for i, at := range []int64{900, 400, 500, 2000, 1500, 2001} {
		records = append(records, record{serial: uint64(i + 1), reading: point.Sample{Path: "a", Value: point.Int(int64(i)), Time: time.UnixMilli(at)}})
	}
	sent := map[bool]string{}
	for _, metric := range d.data(records, 0) {
		sent[metric.Historical] += fmt.Sprintf("%s@%d ", metric.Value, metric.Time.UnixMilli())
	}
	testkit.Equal(t, "live", sent[false], "1@1001 2@1002 3@2000 4@2001 5@2001 ")
	testkit.Equal(t, "historical", sent[true], "1@400 2@500 0@900 4@1500 ")
}

func TestBirthSequenceIsStored(t *testing.T) {
	for stored, want := range map[string]string{
		`{"format":1,"data":{"next_bd_seq":255}}`: "255 0 ",
		`{"format":1,"data":{"next_bd_seq":256}}`: "0 1 ",
		`{"format":1,"da`:                         "0 1 ",
	} {
		folder := t.TempDir()
		testkit.Must(t, os.WriteFile(filepath.Join(folder, "sparkplug-session.json"), []byte(stored), 0o600))
		from, err := store.Open(folder)
		testkit.Must(t, err)
		got := ""
		for range 2 {
			b := loadBirthSequence(from, slog.New(slog.DiscardHandler))
			b.advance()
			b.close()
			got += fmt.Sprint(b.current(), " ")
		}
		testkit.Equal(t, "two runs from "+stored, got, want)
		testkit.Must(t, from.Close())
	}
}
