package probe

import (
	"cmp"
	"context"
	"fmt"
	"io"

	"edgebridge/internal/link"
	"edgebridge/internal/link/can"
	"edgebridge/point"
)

// identifyCAN lists the devices on a CAN bus. It tries one bit rate only, because a
// controller at a wrong one destroys the frames of the others.
func identifyCAN(ctx context.Context, request Request, address link.Address) (Finding, error) {
	failure := fmt.Errorf("%s devices have no CAN link", request.Protocols[0].Name)
	for _, protocol := range request.Protocols {
		if protocol.SearchCAN == nil {
			continue
		}
		settings, advice := point.Settings{Link: address.String()}, "the interface's bit rate"
		if address.Stick {
			settings.Baud, settings.Bitrate = cmp.Or(request.Baud, protocol.Baud), cmp.Or(request.Bitrate, can.DefaultBitrate)
			advice = fmt.Sprintf("that it runs at %d bit/s; --bitrate gives another rate, such as 250000 for older charge controllers", settings.Bitrate)
		}
		request.Progress(0, 1, "looking for "+protocol.Name+" nodes")
		options, err := protocol.SearchCAN(ctx, point.Search{
			Settings: settings, Patience: answerTime,
			Dial: func(ctx context.Context) (io.ReadWriteCloser, error) { return request.Dial(ctx, settings, 0) },
		})
		if err != nil {
			return Finding{}, err
		} else if len(options) > 0 {
			return Finding{Protocol: protocol, Link: settings.Link, Baud: settings.Baud, Bitrate: settings.Bitrate, Options: options[0], Others: options[1:]}, nil
		}
		failure = fmt.Errorf("no node answers on the bus; check the power, CAN_H and CAN_L, the 120 Ω at both ends, and %s", advice)
	}
	return Finding{}, failure
}
