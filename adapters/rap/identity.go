package rap

import (
	"context"
	"errors"
	"time"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/point"
)

const (
	idAttempts = 2
	// identifyEvery is how often polls ask for the id, because a cable can be moved between two requests.
	identifyEvery = 10 * time.Second
)

var _ point.Identifier = (*session)(nil)

// introduce reports the attached node's id as the serial number, which is one of the id's
// parts. The whole id is used, because the manual contradicts itself on where the parts lie.
func (s *session) introduce(ctx context.Context) error {
	if err := s.learnAttachedID(ctx); err != nil {
		return err
	}
	s.reportInfo()
	return nil
}

func (s *session) reportInfo() {
	info := map[string]string{"manufacturer": "Ample Power"}
	if id := s.client.attached.Load(); id != nil {
		info["node_id"], info[point.InfoSerialNumber] = id.String(), id.String()
	}
	s.host.SetInfo(info)
}

// learnAttachedID leaves a device that cannot route without an id. Such a device may
// be silent, or answer without a header.
func (s *session) learnAttachedID(ctx context.Context) error {
	to := &route{destination: new(""), timeout: s.host.Settings().Timeout}
	for unanswered := 0; s.client.attached.Load() == nil && unanswered < idAttempts && to.crc <= codec.CRCNone; {
		switch reply, err := s.askWhoIsAttached(ctx, to); {
		case err != nil:
			return err
		case reply.Status == codec.StatusWrongCRC:
			to.crc++ // the manual does not say whether a CRC covers the header
		case answersCount(reply):
			s.client.attached.Store(new(reply.From))
			s.idRoute, s.identifiedAt = to, time.Now()
		default:
			unanswered++
		}
	}
	return nil
}

// askWhoIsAttached asks the empty destination, since only a routed reply names its
// sender. Silence gives an empty packet.
func (s *session) askWhoIsAttached(ctx context.Context, to *route) (reply codec.Packet, err error) {
	count := codec.Request{Command: codec.CmdCount}
	if s.options.TaskIDs {
		count.Task = s.client.tasks.next(count)
	}
	err = s.client.collectReplies(ctx, to, count, func(p codec.Packet) bool {
		// Without a task id, a stranger's reply may be to a broadcast.
		mayBeOurs := s.client.isAttached(p.From) || !s.isRoutedNode(p.From) && s.client.broadcast.Load() == nil
		ours := count.Task.Given && p.Task == count.Task || !s.nodes[0].copiesTasks() && mayBeOurs
		if p.Status != codec.StatusWrongCRC && (!ours || p.Command != codec.CmdCount) {
			return false
		}
		reply = p
		return true
	})
	return reply, err
}

// Identify ends the session if another node is attached. A node that names itself in
// every reply has no idRoute, and needs no check, because another's replies are not taken.
func (s *session) Identify(ctx context.Context) error {
	err := s.checkAttached(ctx)
	for attempt := 1; attempt < idAttempts && point.CodeOf(err) == point.CodeTimeout; attempt++ {
		err = s.checkAttached(ctx)
	}
	return err
}

func (s *session) checkAttached(ctx context.Context) error {
	if s.idRoute == nil {
		return nil
	}
	s.identifiedAt = time.Now()
	switch reply, err := s.askWhoIsAttached(ctx, s.idRoute); {
	case err != nil:
		return err
	case !answersCount(reply):
		return point.Errorf(point.CodeTimeout, "the device did not tell its node id")
	case !s.client.isAttached(reply.From):
		return errors.New("another node is attached now")
	default:
		return nil
	}
}

// watchIdentity is a poll's step. It leaves silence to the requests that follow.
func (s *session) watchIdentity(ctx context.Context) error {
	if time.Since(s.identifiedAt) < identifyEvery || s.nodes[0].misses > 0 {
		return nil
	}
	return fatal(s.checkAttached(ctx))
}
