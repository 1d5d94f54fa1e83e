package bus

import (
	"bytes"
	"slices"
	"time"

	"edgebridge/adapters/modbus/internal/codec"
)

// An RTU reply names neither its request nor its address. What identifies it is that a
// unit answers in order: a reply belongs to the oldest unanswered request that it
// fits, or to a later one, so that request and all before it are over. Where that
// would leave a new request's reply in doubt, a fence goes first: a harmless read
// whose reply has another length.

const (
	// latestReply is how many timeouts a request stays unanswered before it is forgotten.
	latestReply = 10
	// maxUnanswered is far more than fit into that time, unless they were answered by copies.
	maxUnanswered = 64
	maxGoodReads  = 4
)

// unit is what is known of one unit's replies.
type unit struct {
	client     *Client // the latest
	unanswered []sentRequest
	// answering means that a running session's last request on this connection got a reply.
	answering bool
	// heard is set by the first reply to a request.
	heard bool
	// last is the latest reply, of which a copy may follow for one timeout.
	last struct {
		pdu     []byte
		request codec.Request
		at      time.Time
	}
	// goodReads have been granted. No two resemble each other; the latest is first.
	goodReads []codec.Request
	// askedAt is when the last request that was no fence was sent.
	askedAt, fencesIgnoredAt time.Time
	// fencesWork means that one has been answered, or that there has been a choice of good reads.
	ignoresFences, fencesWork bool
}

type sentRequest struct {
	codec.Request
	forgetAt time.Time
}

func (u *unit) noteSent(request codec.Request, timeout time.Duration) {
	if len(u.unanswered) == maxUnanswered {
		u.unanswered = slices.Delete(u.unanswered, 0, 1)
	}
	u.unanswered = append(u.unanswered, sentRequest{request, time.Now().Add(latestReply * timeout)})
}

func (u *unit) noteGranted(read codec.Request) {
	u.ignoresFences = u.ignoresFences || time.Since(u.fencesIgnoredAt) < u.client.timeout
	u.goodReads = slices.Insert(slices.DeleteFunc(u.goodReads, read.Resembles), 0, read)
	u.goodReads = u.goodReads[:min(len(u.goodReads), maxGoodReads)]
	u.fencesWork = u.fencesWork || len(u.goodReads) > 1
}

// noteFailed keeps a read from serving as a fence, unless it is the only one.
func (u *unit) noteFailed(read codec.Request) {
	if len(u.goodReads) == 1 {
		return
	}
	u.goodReads = slices.DeleteFunc(u.goodReads, func(good codec.Request) bool { return good == read })
}

func (u *unit) awaits(function, second byte) bool {
	return slices.ContainsFunc(u.unanswered, func(sent sentRequest) bool { return sent.MayBegin(function, second) })
}

func (u *unit) mayRepeat(now time.Time) bool {
	return u.last.pdu != nil && now.Sub(u.last.at) < u.client.timeout
}

// attribute returns the request that a reply is certain to answer, if there is one. A
// reply that equals the last may be a copy of it, and so ends no request.
func (u *unit) attribute(pdu []byte, now time.Time) (answered codec.Request, isCopy bool) {
	first := slices.IndexFunc(u.unanswered, func(sent sentRequest) bool { return sent.Fits(pdu) })
	if first >= 0 {
		answered = u.unanswered[first].Request
	}
	if u.mayRepeat(now) && bytes.Equal(pdu, u.last.pdu) {
		if answered != u.last.request || !answered.IsRead() {
			answered = codec.Request{}
		}
		u.last.at = now
		return answered, true
	}
	// It may as well answer any later request that it fits, if the first was lost.
	if slices.ContainsFunc(u.unanswered[first+1:], func(sent sentRequest) bool { return sent.Request != answered && sent.Fits(pdu) }) {
		answered = codec.Request{}
	}
	over := first + 1
	if first >= 0 && !u.heard {
		// It may have been owed since before a restart, and then the real one is still to come.
		u.heard, over, u.unanswered[first].forgetAt = true, first, now.Add(u.client.timeout)
	}
	u.unanswered = slices.Delete(u.unanswered, 0, over)
	u.last.pdu, u.last.request, u.last.at = append(u.last.pdu[:0], pdu...), answered, now
	return answered, false
}

// needsFence reports whether a reply to the request could be mistaken. An earlier
// sending of the same read gives the same registers, which will do unless fresh is set.
func (u *unit) needsFence(request codec.Request, fresh bool) bool {
	now := time.Now()
	u.unanswered = slices.DeleteFunc(u.unanswered, func(sent sentRequest) bool { return now.After(sent.forgetAt) })
	if !request.IsRead() && u.mayRepeat(now) && request.Fits(u.last.pdu) {
		return true
	}
	return slices.ContainsFunc(u.unanswered, func(sent sentRequest) bool {
		return sent.Resembles(request) && (fresh || sent.Request != request)
	})
}

// fenceFor returns a read that does not resemble the request. reliable means that the
// unit has granted such a read, so that silence means a unit that is slow or gone.
func (u *unit) fenceFor(request codec.Request) (fence codec.Request, reliable bool) {
	candidates := slices.Clone(u.goodReads)
	slices.SortStableFunc(candidates, func(a, b codec.Request) int { return a.ReplyBytes() - b.ReplyBytes() })
	for _, good := range u.goodReads {
		// Two at a time, because some meters take only whole floats.
		for span := good.Span; span.Count > 2 && good.Count-span.Count < 16; {
			span.Count -= 2
			candidates = append(candidates, codec.Read(span))
		}
	}
	candidates = slices.DeleteFunc(candidates, request.Resembles)
	reliable = len(candidates) > 0 || u.fencesWork
	// Any refusal of a guess serves as well as a value.
	guess := request.Span
	if len(u.goodReads) > 0 {
		guess = u.goodReads[0].Span
	}
	for _, guess.Count = range []int{1, 2, 9} {
		if guess.Address = min(guess.Address, 1<<16-guess.Count); !codec.Read(guess).Resembles(request) {
			candidates = append(candidates, codec.Read(guess))
			break
		}
	}
	// Best is one that is not itself unanswered; next best one that only resembles such a one.
	doubt := func(candidate codec.Request) (level int) {
		for _, sent := range u.unanswered {
			if sent.Request == candidate {
				return 2
			} else if sent.Resembles(candidate) {
				level = 1
			}
		}
		return level
	}
	return slices.MinFunc(candidates, func(a, b codec.Request) int { return doubt(a) - doubt(b) }), reliable
}

// givenUpAt is when the unit will have been silent for long enough to forget its
// requests. One on which fences cannot work gets a single timeout.
func (u *unit) givenUpAt() time.Time {
	since, timeouts := u.askedAt, longSilence
	if u.last.at.After(since) {
		since = u.last.at
	}
	refusesAll := len(u.goodReads) == 0 && u.last.pdu != nil && codec.IsException(u.last.pdu)
	if u.ignoresFences && !u.fencesWork || refusesAll {
		timeouts = 1
	}
	return since.Add(time.Duration(timeouts) * u.client.timeout)
}

// forget gives up the requests before the fences, of which so many were ignored. If the
// next request is answered at once, the unit is one that ignores fences.
func (u *unit) forget(ignoredFences int) {
	u.unanswered, u.last.pdu = u.unanswered[max(len(u.unanswered)-ignoredFences, 0):], nil
	if ignoredFences >= maxFences {
		u.fencesIgnoredAt = time.Now()
	}
}
