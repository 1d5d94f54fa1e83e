package delivery_test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"edgebridge/config"
	"edgebridge/internal/testkit"
)

func secretRule(path string) config.Device {
	return config.Device{Points: []config.Rule{{Match: path, Secret: new(true)}}}
}

// restart starts the gateway again under new rules, with or without its device.
func (w *world) restart(rules config.Device, reachable bool) {
	w.settle(time.Minute)
	pass(time.Minute)
	w.stop()
	w.rules, w.device.openError = rules, nil
	if !reachable {
		w.device.openError = errors.New("unplugged")
	}
	if w.whileStopped != nil {
		w.whileStopped()
		w.whileStopped = nil
	}
	w.start()
	w.settle(time.Minute)
}

func (w *world) loseDataExcept(kept string) {
	files, err := filepath.Glob(filepath.Join(w.folder, "*.json"))
	testkit.Must(w.t, err)
	for _, file := range files {
		if filepath.Base(file) != kept {
			testkit.Must(w.t, os.Remove(file))
		}
	}
}

func TestAnOlderReleasesMetaIsWithdrawnOnlyUnderHidingRules(t *testing.T) {
	for name, c := range map[string]struct {
		rules              config.Device
		upgrade, withdrawn bool
	}{
		"upgrade with a secret": {secretRule("a"), true, true},
		"upgrade without rules": {config.Device{}, true, false},
		"restart with a secret": {secretRule("a"), false, false},
	} {
		inWorld(t, func(w *world) {
			w.rules = c.rules
			w.start()
			if c.upgrade {
				w.whileStopped = func() { w.loseDataExcept("retained.json") }
			}
			w.restart(c.rules, false)
			testkit.Equal(t, name+": meta is withdrawn", w.broker.retainedAt("/dev/meta") == "", c.withdrawn)
			testkit.Equal(t, name+": other views are told", len(w.withdrawn) > 0, c.withdrawn)
			testkit.Contains(t, w.broker.retainedAt("/dev/state/b"), "<0>")
		})
	}
}

func TestHiddenStatesAreClearedAfterTheDataFolderIsLost(t *testing.T) {
	for _, rules := range []config.Device{secretRule("a"), {Exclude: []string{"a"}}} {
		inWorld(t, func(w *world) {
			w.start()
			w.whileStopped = func() { w.loseDataExcept("") }
			w.restart(rules, false)
			w.withdrawn = nil
			w.restart(rules, true)
			testkit.Equal(t, "the hidden state", w.broker.retainedAt("/dev/state/a"), "")
			testkit.Contains(t, w.broker.retainedAt("/dev/state/b"), "<1>")
			testkit.Equal(t, "withdrawals of a device that answers", len(w.withdrawn), 0)

			w.whileStopped = func() { w.broker.with(func() { w.broker.retained[w.topicOf("a")] = "a mark" }) }
			w.restart(rules, true)
			testkit.Equal(t, "the next start leaves the topic alone", w.broker.retainedAt("/dev/state/a"), "a mark")
		})
	}
}
