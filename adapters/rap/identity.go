package rap

import (
	"context"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/point"
)

// identify reports the attached node's id as the serial number, which is one of the id's
// parts. The whole id is used, because the manual contradicts itself on where the parts lie.
func (s *session) identify(ctx context.Context) error {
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

// learnAttachedID asks the empty destination, since only a routed reply names its sender.
// A device that cannot route may be silent or answer without a header, and then has no id.
func (s *session) learnAttachedID(ctx context.Context) error {
	const attempts = 2
	to := &route{destination: new(""), timeout: s.host.Settings().Timeout}
	for unanswered := 0; s.client.attached.Load() == nil && unanswered < attempts && to.crc <= codec.CRCNone; {
		count := codec.Request{Command: codec.CmdCount}
		if s.options.TaskIDs {
			count.Task = s.client.tasks.next(count)
		}
		var wrongCRC bool
		err := s.client.collectReplies(ctx, to, count, func(p codec.Packet) bool {
			ours := count.Task.Given && p.Task == count.Task || !s.nodes[0].copiesTasks() && !s.isRoutedNode(p.From)
			if ours && answersCount(p) {
				s.client.attached.Store(new(p.From))
			}
			wrongCRC = p.Status == codec.StatusWrongCRC
			return wrongCRC || ours && p.Command == codec.CmdCount
		})
		switch {
		case err != nil:
			return err
		case wrongCRC:
			to.crc++ // the manual does not say whether a CRC covers the header
		default:
			unanswered++
		}
	}
	return nil
}
