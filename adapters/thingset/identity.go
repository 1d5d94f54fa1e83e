package thingset

import (
	"context"
	"errors"

	"edgebridge/point"
)

var _ point.Identifier = (*session)(nil)

// Identify reads the serial number, which the tree passes on to the bridge.
func (s *session) Identify(ctx context.Context) error {
	items := s.tree.selectObjects(s.tree.root, func(o *object) bool { return o.infoKey == point.InfoSerialNumber })
	if len(items) > 0 {
		item := items[0]
		if s.sharesName(item) {
			item = item.parent
		}
		if _, err := s.readAgainIfLost(ctx, item); !isNotFound(err) {
			return err
		}
	}
	return errors.New("the device no longer has a serial number")
}
