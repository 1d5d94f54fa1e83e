package rap

import (
	"context"
	"slices"
	"time"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/point"
)

const (
	// A round spends at least minSetupRequests requests on walks and setup steps, and
	// goes on until the next round is due, or for maxSetupTime.
	minSetupRequests, maxSetupRequests = 8, 1000
	maxSetupTime                       = 5 * time.Second
	// stopTimeout is short, because a shutdown has two seconds for all periodic replies.
	stopTimeout = 100 * time.Millisecond
)

func (s *session) Poll() (steps []point.Step) {
	steps = append(steps, s.watchIdentity)
	for _, n := range s.nodes {
		if n.phase == ready && n.due() {
			n.polledAt = time.Now()
			steps = append(steps, s.valueSteps(n)...)
		}
	}
	if s.options.FindNodes && time.Now().After(s.nextBroadcast) {
		steps = append(steps, s.findNodes)
	}
	if len(s.nodes) > 1 {
		steps = append(steps, s.probeSilent)
	}
	steps = append(steps, s.setupPollSteps()...)
	// Last, so that the bridge goes on at once if the link has fallen silent.
	return append(steps, func(ctx context.Context) error { return s.checkAfterMiss(ctx, s.nodes[0]) })
}

func (s *session) valueSteps(n *node) (steps []point.Step) {
	asked := false
	for _, o := range n.objects {
		if o.polled() {
			steps = append(steps, func(ctx context.Context) error {
				if n.phase != ready || n.byName[o.Name] != o {
					return nil
				}
				asked = true
				err := s.pollObject(ctx, o)
				if n.misses == missesUntilSilent-1 {
					return s.checkAlive(ctx, n) // it may be only these variables that give no answer
				}
				return s.pollResult(n, err)
			})
		}
	}
	steps = append(steps, func(ctx context.Context) error {
		if asked || n.phase != ready {
			return s.checkAfterMiss(ctx, n)
		}
		return s.checkAlive(ctx, n) // it has no variables
	})
	return append(steps, func(ctx context.Context) error { return s.checkAfterMiss(ctx, n) })
}

// checkAlive does not depend on any one object, which may be the one that gives no answer.
func (s *session) checkAlive(ctx context.Context, n *node) error {
	r := codec.Request{Command: codec.CmdCount}
	if n.ignoresCount {
		r = codec.Request{Command: codec.CmdType, Index: codec.NumberOf(uint64(n.misses))}
	}
	_, err := s.ask(ctx, n, r)
	return s.pollResult(n, err)
}

// checkAfterMiss asks a node that missed a request whether it is still there.
func (s *session) checkAfterMiss(ctx context.Context, n *node) error {
	if n.misses == 0 || n.phase == silent {
		return nil
	}
	return s.checkAlive(ctx, n)
}

func (n *node) hasWork() bool {
	return n.phase == unheard || n.phase == walking || len(n.setupSteps) > 0
}

func (s *session) setupPollSteps() []point.Step {
	mayFindWork := func(n *node) bool { return n.hasWork() || n.phase == silent }
	if !slices.ContainsFunc(s.nodes, mayFindWork) && (!s.options.FindNodes || time.Now().Before(s.nextBroadcast)) {
		return nil
	}
	deadline, taken := time.Now().Add(min(s.host.Settings().Poll, maxSetupTime)), 0
	step := func(ctx context.Context) error {
		if taken++; taken > minSetupRequests && time.Now().After(deadline) {
			return nil
		}
		for range s.nodes {
			if s.turn = (s.turn + 1) % len(s.nodes); s.nodes[s.turn].hasWork() {
				return s.advance(ctx, s.nodes[s.turn])
			}
		}
		return nil
	}
	return slices.Repeat([]point.Step{step}, maxSetupRequests)
}

// advance makes the next request of a node's first contact, walk or setup.
func (s *session) advance(ctx context.Context, n *node) error {
	switch {
	case n.phase == unheard:
		return fatal(s.greet(ctx, n))
	case n.misses > 0:
		return s.checkAlive(ctx, n)
	case n.phase == walking:
		return s.pollResult(n, s.walkOn(ctx, n))
	default:
		return s.advanceSetup(ctx, n)
	}
}

// pollObject reads a variable, unless a periodic reply has just brought it. One that cannot be read goes bad.
func (s *session) pollObject(ctx context.Context, o *object) (err error) {
	var fresh bool
	s.edit(func() { fresh, o.fresh = o.fresh && o.subscribed, false })
	if fresh {
		_, err = s.currentValue(ctx, o)
	} else {
		_, err = s.read(ctx, o)
	}
	if err == nil {
		o.misses = 0
		return nil
	}
	// The value goes bad on a refusal or at the second miss, because one reply may be lost to noise.
	if o.misses++; o.misses >= 2 || refused(err) {
		s.edit(func() { s.record(o, point.Null()) })
	}
	if refused(err) && o.misses == 1 {
		s.warn(o.path + " cannot be read: " + err.Error())
	}
	if statusOf(err) == codec.StatusNoSuchName && time.Since(o.node.walkedAt) > minRewalkInterval {
		s.rereadDictionary(o.node)
	}
	return err
}

// read asks for a variable's value, which receiveValue reports. A periodic variable is
// always asked for with its period, since a request without one may stop its replies.
// Text never is, because a period could not be told from the number of a part.
func (s *session) read(ctx context.Context, o *object) (point.Value, error) {
	r := codec.Request{Command: codec.CmdValue, Name: o.Name}
	if o.polled() && o.Type.Form != codec.FormText && !o.refusesPeriod && s.options.Periodic.covers(o.path) {
		r.Seq, o.subscribed = codec.NumberOf(uint64(s.options.Periodic.Period)), true
	}
	_, err := s.ask(ctx, o.node, r)
	if r.Seq.Given && refused(err) {
		r.Seq = codec.Number{}
		if _, err = s.ask(ctx, o.node, r); err == nil {
			o.subscribed, o.refusesPeriod = false, true
			s.warn("the device refuses to send " + o.path + " periodically, so it is polled")
		}
	}
	if err != nil {
		return point.Null(), err
	}
	return s.currentValue(ctx, o)
}

// currentValue returns the latest value as users see it, asking for the text of a new state.
func (s *session) currentValue(ctx context.Context, o *object) (point.Value, error) {
	var heard point.Value
	s.edit(func() { heard = o.latest })
	if _, known := o.shown(heard); !known {
		number, _ := heard.Int()
		if err := s.nameState(ctx, o, number); err != nil {
			return point.Null(), err
		}
	}
	value, _ := o.shown(heard)
	return value, nil
}

// Stop ends the periodic replies, those of nodes that answer first.
func (s *session) Stop(ctx context.Context) {
	for _, ofSilent := range []bool{false, true} {
		for _, n := range s.nodes {
			brief := route{destination: n.destination, crc: n.crc, timeout: min(n.timeout, stopTimeout)}
			for _, o := range n.objects {
				if !o.subscribed || (n.phase == silent) != ofSilent {
					continue
				}
				stopped := func(p codec.Packet) bool { return p.Command == codec.CmdValue && p.Name == o.Name && p.Seq.Value == 0 }
				if s.client.collectReplies(ctx, &brief, codec.Request{Command: codec.CmdValue, Name: o.Name, Seq: codec.NumberOf(0)}, stopped) != nil {
					return
				}
			}
		}
	}
}
