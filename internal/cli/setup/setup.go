// Package setup finds devices and a broker, writes the configuration and starts the service.
// Nothing is changed until every question has been answered.
package setup

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"

	"edgebridge/internal/cli/probe"
	"edgebridge/internal/cli/service"
	"edgebridge/point"
)

// Options are the command line.
type Options struct {
	// File is the configuration to write. Without it, that of the service is written and applied.
	File string
	// Links are probed in place of the USB serial ports and mDNS.
	Links []string
	// Broker is a URL, or empty to look for one.
	Broker string
	// Yes takes the default answer to every question.
	Yes bool
	// Probe narrows the search on each link.
	Probe probe.Request
	// Protocols are all that a configuration may name.
	Protocols []point.Protocol

	In  *os.File
	Out io.Writer
}

// setup is one run.
type setup struct {
	Options
	dialog
	file *file
	// before is the configuration as it was found.
	before effective
	added  []entry
	// missed is set if a link that was given has brought no device.
	missed bool
}

// Run does it all.
func Run(ctx context.Context, options Options) (err error) {
	s := &setup{Options: options, dialog: newDialog(options.In, options.Out, options.Yes)}
	check, unit, forService := checkHere(options.Protocols), service.Service{}, false
	if options.File == "" || service.Owns(options.File) {
		unit, forService = service.Find(ctx)
	}
	if forService {
		if err := unit.CreateUser(ctx); err != nil {
			return err
		}
		check = unit.Check
	}
	if s.file, err = openFile(ctx, cmp.Or(options.File, service.ConfigFile), check); err != nil {
		return err
	}
	if s.before, _, err = s.file.inspect(ctx); err != nil {
		return err
	}
	if err := s.checkBrokerFlag(); err != nil {
		return err
	}
	if err := s.findDevices(ctx); err != nil {
		return err
	}
	if len(s.before.Devices)+len(s.added) == 0 {
		return errors.New("no device was added, so nothing was written; a device that is neither on USB nor in mDNS is given as its link, such as tcp://192.0.2.20:502, /dev/ttyAMA0 or can://can0")
	}
	if err := s.chooseBroker(ctx); err != nil {
		return err
	}
	if err := s.offerHomeAssistant(ctx); err != nil {
		return err
	}
	if err := s.save(ctx); err != nil {
		return err
	}
	if forService && options.File == "" {
		err = s.start(ctx, unit)
	} else {
		s.say("To run it: edgebridge run --config %s", s.file.name)
	}
	if err == nil && s.missed {
		return errors.New("not every link that was given has a device")
	}
	return err
}

func (s *setup) offerHomeAssistant(ctx context.Context) error {
	if s.before.HomeAssistant.Enabled || s.file.Has("homeassistant", "enabled") {
		return nil
	}
	// A gateway that has run without it keeps doing so, unless somebody says otherwise.
	isNew := len(s.before.Devices) == 0
	wanted, err := s.confirm(ctx, "Announce the devices to Home Assistant?", isNew)
	if err != nil || !wanted && !isNew {
		return err
	}
	return add(s.file, wanted, "homeassistant", "enabled")
}

func (s *setup) save(ctx context.Context) error {
	for _, device := range s.added {
		if err := add(s.file, []entry{device.escaped()}, "devices"); err != nil {
			return err
		}
	}
	_, notes, err := s.file.inspect(ctx)
	if err != nil {
		return err
	}
	s.sayLines(notes)
	switch changed, backup, err := s.file.replace(); {
	case err != nil:
		return err
	case !changed:
		s.say("%s needs no change.", s.file.name)
	case backup != "":
		s.say("Wrote %s; the old one is %s.", s.file.name, backup)
	default:
		s.say("Wrote %s.", s.file.name)
	}
	if len(s.added) > 0 {
		s.say(`Whoever may publish on the broker can set the new devices' writable points; "access: read-only" in an entry forbids that.`)
	}
	return nil
}
