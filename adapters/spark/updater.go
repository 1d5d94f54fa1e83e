package spark

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/spark/internal/cbox"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

// The bytes of YMODEM. The updater speaks a form of its own, which the YMODEM
// libraries do not: a text dialogue comes first, and packets carry no CRC.
const (
	startOfPacket = 0x02
	endOfFile     = 0x04
	acknowledge   = 0x06
	refuse        = 0x15
	cancel        = 0x18
	packetBytes   = 1024
)

const (
	updaterDials     = 5
	updaterDialPause = 3 * time.Second
	updaterPrompts   = 20
	// packetTimeout leaves time to erase the flash.
	packetTimeout = 10 * time.Second
)

// signal is something that the updater says.
type signal uint8

const (
	signalPrompt signal = iota
	signalReady
	signalHandshake
	signalAcknowledged
	signalRefused
	signalCancelled
)

// updaterStream finds the signals in what the updater sends.
type updaterStream struct {
	text     cbox.Stream
	heard    func(signal)
	previous byte
}

func newUpdaterStream(heard func(signal)) *updaterStream {
	annotation := func(text []byte) {
		for prefix, meaning := range map[string]signal{cbox.UpdaterPrompt: signalPrompt, cbox.UpdaterReady: signalReady, cbox.HandshakePrefix: signalHandshake} {
			if strings.HasPrefix(string(text), prefix) {
				heard(meaning)
			}
		}
	}
	// Between packets it sends the letter C, and sentences for people.
	return &updaterStream{heard: heard, text: cbox.Stream{Annotation: annotation, Line: func([]byte) {}, TooLong: func() {}}}
}

func (u *updaterStream) feed(data []byte) error {
	for i, c := range data {
		switch {
		case c == acknowledge:
			u.heard(signalAcknowledged)
		case c == refuse:
			u.heard(signalRefused)
		case c == cancel && u.previous == cancel:
			u.heard(signalCancelled)
		default:
			u.text.Feed(data[i : i+1])
		}
		u.previous = c
	}
	return nil
}

// updater is a connection to the firmware updater of a Spark 2 or 3.
type updater struct {
	port     *wire.Port
	exchange *wire.Exchange[signal]
}

func sendImage(ctx context.Context, host point.Host, image []byte, progress func(done int)) error {
	progress(0)
	u, err := reachUpdater(ctx, host)
	for dials := 1; err != nil && dials < updaterDials; dials++ {
		if err := wake.Pause(ctx, updaterDialPause); err != nil {
			return err
		}
		u, err = reachUpdater(ctx, host)
	}
	if err != nil {
		return point.Errorf(point.CodeTimeout, "the updater could not be reached: %v", err)
	}
	defer u.port.Close()
	if err := u.begin(ctx); err != nil {
		return err
	}
	if err := u.deliver(ctx, packet(0, fmt.Appendf(nil, "%cbinary\x00%d ", startOfPacket, len(image)))); err != nil {
		return err
	}
	done := 0
	for data := range slices.Chunk(image, packetBytes) {
		if err := u.deliver(ctx, packet(byte(done/packetBytes+1), data)); err != nil {
			return fmt.Errorf("after %d of %d bytes: %w", done, len(image), err)
		}
		done += len(data)
		progress(done)
	}
	return u.finish(ctx)
}

func reachUpdater(ctx context.Context, host point.Host) (*updater, error) {
	port, err := wire.Open(ctx, host, 0, func(_ point.Direction, frame []byte) string { return wire.ShowHex(frame) })
	if err != nil {
		return nil, err
	}
	u := &updater{port, wire.NewExchange[signal](port)}
	host.Go(func(context.Context) error {
		_ = port.Read(newUpdaterStream(func(s signal) { // the request under way reports the error
			host.CountFrame(point.Received)
			u.exchange.Offer(s)
		}).feed)
		return nil
	})
	heard, err := u.repeat(ctx, "\n", signalPrompt, signalHandshake)
	if err == nil && heard == signalHandshake {
		err = errors.New("the device is running its normal firmware")
	}
	if err != nil {
		_ = port.Close()
	}
	return u, err
}

func (u *updater) sending(data []byte) func() error { return func() error { return u.port.Send(data) } }

func oneOf(wanted ...signal) func(signal) bool {
	return func(s signal) bool { return slices.Contains(wanted, s) }
}

// repeat sends text once a second until one of the wanted signals comes.
func (u *updater) repeat(ctx context.Context, text string, wanted ...signal) (signal, error) {
	for range updaterPrompts {
		if heard, answered, err := u.exchange.Try(ctx, time.Second, u.sending([]byte(text)), oneOf(wanted...)); answered || err != nil {
			return heard, err
		}
	}
	return 0, point.Errorf(point.CodeTimeout, "the updater does not answer")
}

func (u *updater) begin(ctx context.Context) error {
	if _, err := u.exchange.AskWith(ctx, packetTimeout, u.sending([]byte("F\n")), oneOf(signalReady)); err != nil {
		return err
	}
	// The receiver acknowledges a space once it is listening.
	for range 2 {
		if _, err := u.repeat(ctx, " ", signalAcknowledged); err != nil {
			return err
		}
	}
	return nil
}

func packet(sequence byte, data []byte) []byte {
	const header, unusedCRC = 3, 2
	whole := make([]byte, header+packetBytes+unusedCRC)
	whole[0], whole[1], whole[2] = startOfPacket, sequence, ^sequence
	copy(whole[header:], data)
	return whole
}

// deliver sends data until it is acknowledged, at most twice.
func (u *updater) deliver(ctx context.Context, data []byte) error {
	for repeated := false; ; repeated = true {
		heard, err := u.exchange.AskWith(ctx, packetTimeout, u.sending(data), oneOf(signalAcknowledged, signalRefused, signalCancelled))
		switch {
		case err != nil || heard == signalAcknowledged:
			return err
		case heard == signalCancelled:
			return point.Errorf(point.CodeRejected, "the device cancelled the transfer")
		case repeated:
			_ = u.port.Send([]byte{cancel, cancel}) // lets the device restart; the refusal is the news
			return point.Errorf(point.CodeRejected, "the device refused a packet twice")
		}
		if err := wake.Pause(ctx, time.Second); err != nil {
			return err
		}
	}
}

func (u *updater) finish(ctx context.Context) error {
	for range 2 {
		if err := u.deliver(ctx, []byte{endOfFile}); err != nil {
			return err
		}
	}
	// The device may reboot before its last acknowledgement has left.
	if err := u.deliver(ctx, packet(0, nil)); point.CodeOf(err) == point.CodeRejected {
		return err
	}
	return nil
}
