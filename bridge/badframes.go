package bridge

import (
	"cmp"
	"errors"
	"fmt"
	"sync/atomic"

	"edgebridge/point"
)

// badFramesUntilWarning in a row are reported although the device still counts as online.
const badFramesUntilWarning = 5

var _ point.BadFrameExplainer = (*session)(nil)

// badFrames describes the input that has had to be skipped since the last valid frame.
type badFrames struct {
	// count starts again with each session.
	count atomic.Uint64
	// detail is the first explanation given. It outlasts a session, so that the
	// reason stays the same and is reported once.
	detail atomic.Pointer[string]
}

func (b *badFrames) clear() {
	if b.count.Load() != 0 || b.detail.Load() != nil {
		b.count.Store(0)
		b.detail.Store(nil)
	}
}

func (b *badFrames) reason() string {
	general := "check the baud rate, the wiring, and that the device speaks this protocol"
	return "the link carries only bad frames: " + *cmp.Or(b.detail.Load(), &general)
}

func (d *device) ExplainBadFrame(detail string) { d.badFrames.detail.CompareAndSwap(nil, &detail) }

func (d *device) countBadFrame() {
	if d.badFrames.count.Add(1) != badFramesUntilWarning {
		return
	}
	reason := d.mask(d.badFrames.reason())
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.online {
		d.lastError = reason
		d.log.Warn(reason)
	}
}

// blameBadFrames puts bad frames first in the reason for a session's end, where they explain it.
func (s *session) blameBadFrames(cause error) error {
	least := uint64(1)
	if !s.opened.IsZero() {
		least = 2 // a device that loses power may cut one frame short
	}
	ownReason := errors.Is(cause, errStopped) || errors.Is(cause, errPanic) || errors.Is(cause, errWrongDevice)
	if ownReason || s.linkFailed.Load() || s.badFrames.count.Load() < least {
		return cause
	}
	return fmt.Errorf("%s (%w)", s.badFrames.reason(), cause)
}
