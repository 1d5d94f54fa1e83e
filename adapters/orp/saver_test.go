package orp

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/internal/base/wake"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

const storedFixture = "testdata/stored-format-1.json"

func storedFile(dataDir string) string {
	return filepath.Join(dataDir, "device-orp-"+bridgetest.Name+".json")
}

func readFile(t *testing.T, path string) string {
	content, err := os.ReadFile(path)
	testkit.Must(t, err)
	return string(content)
}

func startWithStored(t *testing.T, content string) (a *asset, file string) {
	dataDir := t.TempDir()
	testkit.Must(t, os.WriteFile(storedFile(dataDir), []byte(content), 0o600))
	return startAsset(t, bridgetest.Setup{Keys: longTimeout, DataDir: dataDir}), storedFile(dataDir)
}

func TestFormat1IsReadAndNotRewritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		content := `{"format":1,"data":` + readFile(t, storedFixture) + "}"
		a, file := startWithStored(t, content)
		a.must("PNProom/temp,D1", "INProom/temp,UdegC", "H.Pa#b", "PNPlux/period,D3600").WaitOnline()
		a.expect("b@Passet/lux")
		a.wantValues("lux/period", "3600")
		testkit.Equal(t, "example", a.Point("env").Help, `Example: {"t":1}`)
		a.expectNothing()
		a.Stop()
		testkit.Equal(t, "the file", readFile(t, file), content)

		a, _ = startWithStored(t, content)
		a.sync().expect("b@Passet/lux")
		a.wantValues("a_b", "null")
		a.set("a_b", "1", "c@T_,P/asset/a+b,D1.000000", "ok 1 acknowledged", "C@")
		a.set("a_b~2", "2", "c@T_,Pa#b,D2.000000", "ok 2 acknowledged", "C@")
	})
}

func TestRestartKeepsResourcesAndReplaysNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		setup := bridgetest.Setup{Keys: longTimeout, DataDir: t.TempDir()}
		a := startAsset(t, setup).sync().must("INPin", "ONPout", "H.P/asset/out", "INPgone", "D.Pgone", "SNPlux", "H.Plux/period", "H.P/cloudInterface/connected/value")
		a.notice()
		a.send("C@")
		a.set("out", "5", "c@T_,P/asset/out,D5.000000", "ok 5 acknowledged", "C@")
		a.set("lux/period", "60", "c@T_,Plux/period,D60.000000", "ok 60 acknowledged", "C@")
		a.Stop()

		setup.Keys += ", options: {assume_online: true}"
		a = startAsset(t, setup)
		a.WaitOnline().Point("out")
		a.wantValues("lux/period", "60")
		a.must("PNPin,D1", "H.P/asset/out").expectNothing()
		a.ask("G.Pout", "g@T_,D5.000000")
		a.ask("PNPgone,D1", "pA")
		a.set("out", "6", "c@T_,P/asset/out,D6.000000", "ok 6 acknowledged", "C@")
		a.SetUpstream(point.Upstream{})
		testkit.Contains(t, a.notice(), "connected/value,Dfalse")
		a.Stop()

		// The asset still waits to hear that it may go on.
		a = startAsset(t, bridgetest.Setup{Keys: longTimeout, DataDir: setup.DataDir}).sync()
		testkit.Contains(t, a.notice(), "connected/value,Dtrue")
	})
}

func TestSensorPeriodLeavesChosenSettingsAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dataDir := t.TempDir()
		startAsset(t, bridgetest.Setup{DataDir: dataDir}).must("SNPuntouched", "SNPoff", "PBPoff/enable,D0").Stop()
		a := startAsset(t, bridgetest.Setup{DataDir: dataDir, Keys: "options: {sensor_period: 10ms}"})
		for range 4 {
			a.expect("b@Puntouched")
		}
	})
}

func TestADocumentFromALaterReleaseIsLeftAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const content = `{"format":1,"data":{"format":2,"resources":{}}}`
		a, file := startWithStored(t, content)
		a.must("INPa", "PNPa,D1").Stop()
		testkit.Equal(t, "the file", readFile(t, file), content)
		testkit.Contains(t, a.Log.String(), "it has format 2")
	})
}

func TestADamagedFileIsSetAsideAndSavingGoesOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, file := startWithStored(t, `{"format":1,"da`)
		a.must("INPfresh").Stop()
		testkit.Contains(t, readFile(t, file), "fresh")
		testkit.Contains(t, a.Log.String(), ".damaged-")
	})
}

// memoryDisk counts writes.
type memoryDisk struct {
	mu     sync.Mutex
	stored []byte
	saves  int
	full   bool
}

func (*memoryDisk) Load() ([]byte, error) { return nil, nil }
func (*memoryDisk) Logger() *slog.Logger  { return slog.New(slog.DiscardHandler) }

func (d *memoryDisk) Save(content []byte) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.saves++; d.full {
		return errors.New("no space left on device")
	}
	d.stored = content
	return nil
}

func (d *memoryDisk) state(t *testing.T) (saves, resources int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	var stored document
	if d.stored != nil {
		testkit.Must(t, json.Unmarshal(d.stored, &stored))
	}
	return d.saves, len(stored.Resources)
}

// withSaver runs a test on a simulated clock.
func withSaver(t *testing.T, d *memoryDisk, test func(create func(path string), pass func(time.Duration))) {
	synctest.Test(t, func(t *testing.T) {
		s, _ := sessionOnFakeHost(t, framingHDLC)
		k := restore(s.hub, d)
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go k.run(ctx, d)
		test(func(path string) { s.locked(func() { s.create(path, definition{kind: codec.TypeNumeric}) }) },
			func(span time.Duration) { testkit.Must(t, wake.Pause(ctx, span)) })
	})
}

func TestSavesAreSoonAndFew(t *testing.T) {
	d := &memoryDisk{}
	withSaver(t, d, func(create func(string), pass func(time.Duration)) {
		create("0")
		pass(time.Second)
		testkit.Equal(t, "saves and resources after a second", fmt.Sprint(d.state(t)), "1 1")
		for i := range maxResources {
			create(fmt.Sprint(i))
			pass(30 * time.Millisecond) // the pace of 9600 baud
		}
		pass(saveEvery + time.Second)
		testkit.Equal(t, "saves and resources after five busy minutes", fmt.Sprint(d.state(t)), "16 10000")
		create("0")
		pass(time.Hour)
		testkit.Equal(t, "saves and resources after no change", fmt.Sprint(d.state(t)), "16 10000")
	})
}

func TestAFailedSaveIsTriedAgain(t *testing.T) {
	d := &memoryDisk{full: true}
	withSaver(t, d, func(create func(string), pass func(time.Duration)) {
		create("a")
		pass(10 * time.Second)
		d.mu.Lock()
		d.full = false
		d.mu.Unlock()
		pass(saveEvery)
		testkit.Equal(t, "saves and resources", fmt.Sprint(d.state(t)), "11 1")
	})
}
