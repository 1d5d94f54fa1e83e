package rap

import (
	"context"
	"fmt"
	"time"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/point"
)

const (
	missesUntilSilent = 3
	// probePauseFactor times the length of a failed probe passes before the next, so that
	// silent nodes take at most a fifth of the link's time, however many there are.
	probePauseFactor = 4
	// onlineName is the point of a routed node that says whether it answers.
	onlineName = "_online"
)

// phase is how far contact with a node has come.
type phase int

const (
	unheard phase = iota
	walking       // its dictionary is being listed
	ready
	silent
)

// node is one target: the attached one, whose name is "", or a routed one.
type node struct {
	route
	name string
	// found means that it answered a broadcast, and is not in the configuration.
	found    bool
	level    string
	password point.Secret
	poll     time.Duration

	phase      phase
	objects    []*object
	byName     map[string]*object
	walk       walk
	setupSteps []*setupStep
	// ignored counts, by command, the requests for texts in a row that got no answer.
	ignored map[string]int
	// misses counts the requests in a row that got no answer.
	misses             int
	polledAt, walkedAt time.Time
	// ignoresCount means that ?N got no answer at first contact.
	ignoresCount bool
}

func (n *node) label(text string) string {
	if n.name == "" {
		return text
	}
	return n.name + " " + text
}

func (n *node) String() string {
	if n.name == "" {
		return "the device"
	}
	return "the node " + n.name
}

func (n *node) onlinePath() string { return n.name + "/" + onlineName }

func (n *node) setObjects(objects []*object) {
	n.objects, n.byName = objects, make(map[string]*object, len(objects))
	for _, o := range objects {
		n.byName[o.Name] = o
	}
}

// due reports whether a node with a poll period of its own has waited it out.
func (n *node) due() bool { return n.poll == 0 || time.Since(n.polledAt) >= n.poll }

// ask makes a request of a node, and keeps track of whether it is still there.
func (s *session) ask(ctx context.Context, n *node, r codec.Request) (answer, error) {
	reply, err := s.client.ask(ctx, &n.route, r)
	if !unreached(err) {
		n.misses = 0
		return reply, err
	}
	if n.misses++; n.routed() && n.misses >= missesUntilSilent {
		s.markSilent(n, err)
	}
	return reply, err
}

// pollResult keeps a routed node's failure from counting against the link. The
// attached node's silence is counted here, because the bridge's own count starts
// again at every step that has nothing to do.
func (s *session) pollResult(n *node, err error) error {
	switch {
	case !n.routed() && n.misses >= missesUntilSilent:
		return fmt.Errorf("the device has stopped answering: %d requests in a row timed out", n.misses)
	case !n.routed() && unreached(err):
		return err
	default:
		return fatal(err)
	}
}

// greet makes first contact, and starts the walk through the dictionary.
func (s *session) greet(ctx context.Context, n *node) error {
	n.copiedTasks, n.crc = 0, codec.CRCOverPacket
	count := codec.Request{Command: codec.CmdCount}
	reply, err := s.client.ask(ctx, &n.route, count)
	// The manual does not say whether a CRC covers the header. Only a refusal at first
	// contact, twice in a row, changes ours: later noise must not cost writes their CRC.
	for n.routed() && statusOf(err) == codec.StatusWrongCRC && n.crc != codec.CRCNone {
		n.crc++
		reply, err = s.client.ask(ctx, &n.route, count)
	}
	size := codec.Number{}
	n.ignoresCount = err != nil && !refused(err)
	if err == nil {
		size.Value, size.Given = codec.ParseHex(reply.response())
	} else if fatal(err) == nil && !refused(err) && statusOf(err) != codec.StatusNoRoute {
		// The manual's example of ?N is a field short, so a device may not know ours.
		_, err = s.client.ask(ctx, &n.route, codec.Request{Command: codec.CmdType, Index: codec.NumberOf(0)})
	}
	if err != nil && !refused(err) {
		if n.routed() && fatal(err) == nil {
			s.markSilent(n, err)
		}
		return err
	}
	if n.crc == codec.CRCNone {
		s.warn(fmt.Sprintf("%s takes requests only without a CRC, so they are unprotected", n))
	}
	if n.phase == silent {
		s.host.Logger().Info("a node answers again", "node", n.name)
	}
	n.misses = 0
	s.beginWalk(n, size)
	s.reportOnline(n)
	return nil
}

// markSilent marks a routed node silent. It keeps its points, with bad quality.
func (s *session) markSilent(n *node, reason error) {
	n.polledAt = time.Now()
	if n.phase == silent {
		return
	}
	s.edit(func() {
		n.phase, n.setupSteps = silent, nil
		for _, o := range n.objects {
			s.record(o, point.Null())
		}
	})
	s.reportOnline(n)
	s.warn(fmt.Sprintf("%s does not answer: %v", n, reason))
}

func (s *session) reportOnline(n *node) {
	if n.routed() {
		s.host.Update(point.Sample{Path: n.onlinePath(), Value: point.Bool(n.phase != silent)})
	}
}

// checkReachable greets a node that has yet to be heard, and refuses a command for a silent one.
func (s *session) checkReachable(ctx context.Context, n *node) error {
	if n.phase == unheard {
		if err := fatal(s.greet(ctx, n)); err != nil {
			return err
		}
	}
	if n.phase == silent {
		return point.Errorf(point.CodeOffline, "%s is not answering, so nothing was sent", n)
	}
	return nil
}

// probeSilent looks for the silent node that has waited longest.
func (s *session) probeSilent(ctx context.Context) error {
	var next *node
	for _, n := range s.nodes {
		if n.phase == silent && n.due() && (next == nil || n.polledAt.Before(next.polledAt)) {
			next = n
		}
	}
	if next == nil || time.Now().Before(s.nextProbe) {
		return nil
	}
	started := time.Now()
	err := s.greet(ctx, next)
	if err != nil {
		s.nextProbe = time.Now().Add(probePauseFactor * time.Since(started))
	}
	return fatal(err)
}
