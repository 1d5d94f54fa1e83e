package io4edge

import (
	"context"
	"fmt"
	"math"
	"sync/atomic"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/point"
)

// coreName starts the paths of the device's own points.
const coreName = "core"

// core is the device itself: its identity, parameters and firmware.
type core struct {
	coreClient
	controls []control
	// parameters are the points of the listed parameters, by their names in lower case.
	parameters map[string]point.Point
	firmware   *pb.Firmware
	// identityIncomplete means that the device has refused to tell a part that it may have.
	identityIncomplete bool
	// loading keeps other requests off the core during a firmware load, because it is
	// not known what a device makes of them between two chunks.
	loading atomic.Bool
}

func openCore(ctx context.Context, host point.Host, d *driver) (*core, error) {
	c := &core{coreClient: coreClient{host: host, driver: d, asking: newTurn()}}
	if err := c.identify(ctx); refused(err) {
		return nil, fmt.Errorf("the port does not tell its firmware, so it is hardly an io4edge core, which is on port %d: %s", corePort, err.Error())
	} else if err != nil {
		return nil, err
	}
	c.checkLoadedFirmware()
	version := coreState("firmware_version", "Firmware version")
	version.InfoKey = "firmware_version"
	c.controls = []control{
		{Point: version, get: c.check},
		{Point: coreAction("restart", "Restart"), call: c.restart},
	}
	c.addParameters()
	c.addFileActions()
	if d.options.ProgramIdentity {
		c.controls = append(c.controls, control{call: c.programIdentity, Point: coreAction("program_identity", "Program the hardware identity",
			point.Arg{Name: "article", Type: point.TypeString},
			point.Arg{Name: "revision", Type: point.TypeInt, Limits: point.Range(0, math.MaxUint32)},
			point.Arg{Name: "serial_number", Type: point.TypeString})})
	}
	return c, nil
}

func coreState(name, label string) point.Point {
	return point.Point{Path: coreName + "/" + name, Kind: point.KindState, Type: point.TypeString, Label: label, Category: point.CategoryDiagnostic}
}

func coreAction(name, label string, args ...point.Arg) point.Point {
	return point.Point{Path: coreName + "/" + name, Kind: point.KindAction, Label: label, Category: point.CategoryConfig, Admin: true, Args: args}
}

func (c *core) poll() []point.Step {
	var steps []point.Step
	add := func(step point.Step) {
		steps = append(steps, func(ctx context.Context) error {
			if c.loading.Load() {
				return nil // each chunk shows that the device answers
			}
			return step(ctx)
		})
	}
	if c.identityIncomplete {
		add(c.identify)
	}
	for _, control := range c.controls {
		switch {
		case control.get == nil:
		case control.Writable:
			add(func(ctx context.Context) error { return c.pollParameter(ctx, control) })
		default:
			add(control.get)
		}
	}
	return steps
}

// check reads the firmware version to see that the device answers, as the protocol has no ping.
func (c *core) check(ctx context.Context) error {
	reply, err := c.ask(ctx, &pb.CoreCommand{Id: pb.CoreCommand_IDENTIFY_FIRMWARE})
	if err == nil {
		c.host.Update(point.Sample{Path: coreName + "/firmware_version", Value: point.String(codec.Text(reply.IdentifyFirmware.Version))})
	}
	return err
}

func (c *core) restart(ctx context.Context, _ point.Args) (point.Outcome, error) {
	reply, err := c.ask(ctx, &pb.CoreCommand{Id: pb.CoreCommand_RESTART})
	if err == nil && !reply.RestartingNow {
		c.expectRestart()
	}
	return point.Outcome{}, err
}

func (c *core) programIdentity(ctx context.Context, args point.Args) (point.Outcome, error) {
	revision, _ := args["revision"].Uint()
	identity := &pb.NewIdentity{RootArticle: args["article"].String(), MajorVersion: uint32(revision), SerialNumber: args["serial_number"].String()}
	if identity.RootArticle == "" {
		return point.Outcome{}, point.Errorf(point.CodeInvalidValue, "the article is empty")
	}
	if err := checkText(identity.RootArticle, identity.SerialNumber); err != nil {
		return point.Outcome{}, err
	}
	before := c.hardwareValue()
	if _, err := c.askSlow(ctx, &pb.CoreCommand{Id: pb.CoreCommand_PROGRAM_HARDWARE_IDENTIFICATION, ProgramHardwareIdentification: identity}); err != nil {
		_, err = wire.AfterRefusal(err, before, func() (point.Value, error) {
			err := c.identify(ctx)
			return c.hardwareValue(), err
		})
		return point.Outcome{}, err
	}
	if err := c.identify(ctx); err != nil {
		return point.Outcome{}, wire.Unconfirmed(err)
	}
	return point.Outcome{}, nil
}

func (c *core) hardwareValue() point.Value {
	h := c.hardware.Load()
	return point.String(fmt.Sprintf("%q %d %q", h.GetRootArticle(), h.GetMajorVersion(), h.GetSerialNumber()))
}
