package uplink

import "time"

// suspects finds the message on which a broker hangs up, as some do instead of
// refusing it. One hang-up proves nothing, and changes nothing. If a second finds
// some of the same messages unanswered, they go one at a time, then two, then
// four. One that is alone on the line at a further hang-up is the culprit.
type suspects struct {
	// counts are the messages of each topic that were unanswered at the last hang-up, and still are.
	counts    map[string]int
	searching bool
	// limit is how many messages may await an answer while a suspect does, and awaiting how many suspects do.
	limit, awaiting int
	// stuck counts the connections in a row that have ended over a quota with no reading let go.
	stuck int
	// hadHangUp makes the next connection use QoS 1 until carefulUntil.
	hadHangUp    bool
	carefulUntil time.Time
}

func (s *suspects) allow(topic []byte, awaiting int) bool {
	return !s.searching || awaiting < s.limit || s.awaiting == 0 && s.counts[string(topic)] == 0
}

func (s *suspects) sent(topic []byte) (isSuspect bool) {
	if isSuspect = s.searching && s.counts[string(topic)] > 0; isSuspect {
		s.awaiting++
	}
	return isSuspect
}

func (s *suspects) answered(f *flight) {
	if f.suspect {
		s.awaiting, s.limit = s.awaiting-1, s.limit+1
	}
	if len(s.counts) == 0 {
		return
	}
	if s.counts[string(f.topic)]--; s.counts[string(f.topic)] <= 0 {
		delete(s.counts, string(f.topic))
	}
	s.searching = s.searching && len(s.counts) > 0
}

// hungUp takes in what was unanswered, and returns the culprit if it is known.
// blamed means that the broker has said that a message was at fault.
func (s *suspects) hungUp(unanswered []*flight, blamed bool) *flight {
	if len(unanswered) == 0 {
		return nil
	}
	if only := unanswered[0]; len(unanswered) == 1 && only.suspect {
		delete(s.counts, string(only.topic))
		s.searching = len(s.counts) > 0
		return only
	}
	counts, again := map[string]int{}, blamed
	for _, f := range unanswered {
		counts[string(f.topic)]++
		again = again || s.counts[string(f.topic)] > 0
	}
	s.counts, s.searching = counts, again
	return nil
}

// suspect goes on searching among the next messages of a topic.
func (s *suspects) suspect(topic []byte, messages int) {
	s.counts[string(topic)], s.searching = messages, true
}

// connected starts the search at one message again.
func (s *suspects) connected(now time.Time) {
	if s.limit, s.awaiting = 1, 0; s.hadHangUp {
		s.hadHangUp, s.carefulUntil = false, now.Add(time.Minute)
	}
}
