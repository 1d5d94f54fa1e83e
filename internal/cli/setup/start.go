package setup

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"edgebridge/internal/agent/control"
	"edgebridge/internal/base/wake"
	"edgebridge/internal/cli/service"
	"edgebridge/internal/cli/terminal"
	"edgebridge/internal/delivery/broker"
)

const (
	// newDeviceTime is how long the broker and the new devices may take, and oldDeviceTime the
	// others, which may well be unplugged.
	newDeviceTime = time.Minute
	oldDeviceTime = 5 * time.Second
)

// start applies the file, and shows what the service itself then reads.
func (s *setup) start(ctx context.Context, unit service.Service) error {
	did, err := unit.Apply(ctx)
	if err != nil {
		return err
	}
	s.say("%s the service, which also starts at boot.", did)
	status, working, err := s.awaitValues(ctx)
	if err != nil {
		return err
	}
	s.say("%s", status.Summary)
	for _, device := range status.Devices {
		if device.Online {
			s.say("  %s", device.Name)
			s.showValues(device.Values)
		} else {
			s.say("  %s is offline: %s", device.Name, cmp.Or(device.Reason, "it has not answered yet"))
		}
	}
	s.say("Topics: %s/#; \"sudo edgebridge watch\" prints every value.", status.Root)
	if status.HTTPAddress != "" {
		s.say("Status page: http://%s/", broker.LocalAddress(status.HTTPAddress))
		if address, err := netip.ParseAddrPort(status.HTTPAddress); err == nil && address.Addr().IsLoopback() {
			s.say("To open it on another machine, log in from there with ssh -L %d:%s", address.Port(), address)
		}
	}
	if !working {
		return errors.New(`not everything is online yet; the service keeps trying, and "journalctl --unit edgebridge" says more`)
	}
	return nil
}

func (s *setup) awaitValues(ctx context.Context) (status control.Status, working bool, err error) {
	bar := terminal.NewProgressBar(s.Out)
	defer bar.Clear()
	for start := time.Now(); err == nil; err = wake.Pause(ctx, 250*time.Millisecond) {
		if status, err = control.AskStatus(ctx); err != nil {
			break
		}
		working = status.Connected
		complete := working
		for _, device := range status.Devices {
			at := slices.IndexFunc(s.added, func(e entry) bool { return e.Name == device.Name })
			hasValues := device.Online && len(device.Values) > 0
			working = working && (at < 0 || hasValues || device.Online && !s.added[at].hasReadings)
			complete = complete && hasValues
		}
		if waited := time.Since(start); complete || working && waited > oldDeviceTime || waited > newDeviceTime {
			break
		}
		bar.Show(int64(time.Since(start)), int64(newDeviceTime), status.Summary)
	}
	return status, working, err
}
