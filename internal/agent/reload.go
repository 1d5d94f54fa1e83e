package agent

import (
	"reflect"

	"edgebridge/config"
)

// reload applies the devices of a new configuration, and returns the keys whose
// change needs a restart. If the configuration has mistakes, or the gateway could
// not start with it, the running one stays. It must not overlap with itself or Close.
func (a *Agent) reload(load func() (*config.Config, error)) (next *config.Config, pending []string, err error) {
	log := a.options.Logger
	if next, err = load(); err == nil {
		err = a.checkAddresses(next)
	}
	if err != nil {
		a.reloadFailed.Store(true)
		log.Error("the configuration was not reloaded; the running one stays", "error", err)
		return nil, nil, err
	}
	a.apply(next)
	pending = needRestart(*a.config, *next)
	a.reloadFailed.Store(len(pending) > 0)
	if len(pending) > 0 {
		log.Warn("some changes take effect only after a restart", "keys", pending)
	}
	log.Info("the configuration was reloaded", "devices", len(next.Devices))
	return next, pending, nil
}

// needRestart names the top-level keys that differ and that a reload cannot change.
func needRestart(running, next config.Config) (keys []string) {
	next.Devices, next.Log.Level = running.Devices, running.Log.Level
	for field, value := range reflect.ValueOf(running).Fields() {
		if !reflect.DeepEqual(value.Interface(), reflect.ValueOf(next).FieldByIndex(field.Index).Interface()) {
			keys = append(keys, field.Tag.Get("yaml"))
		}
	}
	return keys
}
