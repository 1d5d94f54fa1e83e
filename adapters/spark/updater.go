package spark

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

const (
	updaterDials     = 5
	updaterDialPause = 3 * time.Second
	updaterPrompts   = 20
	// packetTimeout leaves time to erase the flash.
	packetTimeout = 10 * time.Second
)

// updater is a connection to the firmware updater of a Spark 2 or 3.
type updater struct {
	port     *wire.Port
	exchange *wire.Exchange[codec.Signal]
}

func sendImage(ctx context.Context, host point.Host, image []byte, progress func(done int)) error {
	progress(0)
	u, err := dialUpdater(ctx, host)
	for dials := 1; err != nil && dials < updaterDials; dials++ {
		if err := wake.Pause(ctx, updaterDialPause); err != nil {
			return err
		}
		u, err = dialUpdater(ctx, host)
	}
	if err != nil {
		return point.Errorf(point.CodeTimeout, "the updater could not be reached: %v", err)
	}
	defer u.port.Close()
	if err := u.begin(ctx); err != nil {
		return err
	}
	if err := u.sendPacket(ctx, codec.HeaderPacket(len(image))); err != nil {
		return err
	}
	done := 0
	for data := range slices.Chunk(image, codec.PacketBytes) {
		if err := u.sendPacket(ctx, codec.Packet(byte(done/codec.PacketBytes+1), data)); err != nil {
			return fmt.Errorf("after %d of %d bytes: %w", done, len(image), err)
		}
		done += len(data)
		progress(done)
	}
	return u.finish(ctx)
}

func dialUpdater(ctx context.Context, host point.Host) (*updater, error) {
	port, err := wire.Open(ctx, host, 0, func(_ point.Direction, frame []byte) string { return wire.ShowHex(frame) })
	if err != nil {
		return nil, err
	}
	u := &updater{port, wire.NewExchange[codec.Signal](port)}
	host.Go(func(context.Context) error {
		_ = port.Read(codec.NewUpdaterStream(func(s codec.Signal) { // the request under way reports the error
			host.CountFrame(point.Received)
			u.exchange.Offer(s)
		}).Feed)
		return nil
	})
	heard, err := u.sendUntil(ctx, "\n", codec.SignalPrompt, codec.SignalHandshake)
	if err == nil && heard == codec.SignalHandshake {
		err = errors.New("the device is running its normal firmware")
	}
	if err != nil {
		_ = port.Close()
	}
	return u, err
}

func (u *updater) sending(data []byte) func() error { return func() error { return u.port.Send(data) } }

func oneOf(wanted ...codec.Signal) func(codec.Signal) bool {
	return func(s codec.Signal) bool { return slices.Contains(wanted, s) }
}

// sendUntil sends text once a second until one of the wanted signals comes.
func (u *updater) sendUntil(ctx context.Context, text string, wanted ...codec.Signal) (codec.Signal, error) {
	for range updaterPrompts {
		if heard, answered, err := u.exchange.Try(ctx, time.Second, u.sending([]byte(text)), oneOf(wanted...)); answered || err != nil {
			return heard, err
		}
	}
	return 0, point.Errorf(point.CodeTimeout, "the updater does not answer")
}

func (u *updater) begin(ctx context.Context) error {
	if _, err := u.exchange.AskWith(ctx, packetTimeout, u.sending([]byte("F\n")), oneOf(codec.SignalReady)); err != nil {
		return err
	}
	// The receiver acknowledges a space once it is listening.
	for range 2 {
		if _, err := u.sendUntil(ctx, " ", codec.SignalAcknowledged); err != nil {
			return err
		}
	}
	return nil
}

// sendPacket sends data until it is acknowledged, at most twice.
func (u *updater) sendPacket(ctx context.Context, data []byte) error {
	for repeated := false; ; repeated = true {
		heard, err := u.exchange.AskWith(ctx, packetTimeout, u.sending(data), oneOf(codec.SignalAcknowledged, codec.SignalRefused, codec.SignalCancelled))
		switch {
		case err != nil || heard == codec.SignalAcknowledged:
			return err
		case heard == codec.SignalCancelled:
			return point.Errorf(point.CodeRejected, "the device cancelled the transfer")
		case repeated:
			_ = u.port.Send([]byte{codec.Cancel, codec.Cancel}) // lets the device restart; the refusal is the error to report
			return point.Errorf(point.CodeRejected, "the device refused a packet twice")
		}
		if err := wake.Pause(ctx, time.Second); err != nil {
			return err
		}
	}
}

func (u *updater) finish(ctx context.Context) error {
	for range 2 {
		if err := u.sendPacket(ctx, []byte{codec.EndOfFile}); err != nil {
			return err
		}
	}
	// The device may reboot before its last acknowledgement has left.
	if err := u.sendPacket(ctx, codec.Packet(0, nil)); point.CodeOf(err) == point.CodeRejected {
		return err
	}
	return nil
}
