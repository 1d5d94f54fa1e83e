package rap

import (
	"errors"
	"fmt"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/point"
)

const maxParts, maxReplyBytes = 1000, 64 << 10

var errIncomplete = errors.New("the reply is incomplete")

// answer is a whole, successful reply.
type answer struct {
	name string
	// parts has one response for each packet that held any, and at least one.
	parts []string
}

func (a answer) response() string { return a.parts[0] }

// replyMatcher picks the reply to one request out of all that arrives. Its offer runs
// on the link's reader while the asker waits.
type replyMatcher struct {
	client  *client
	to      *route
	request codec.Request

	parts    []string
	size     int
	lastPart uint64
	defect   string
	// unmatchedError is an error that did not say which request it is about.
	unmatchedError codec.Status
}

func (m *replyMatcher) offer(p codec.Packet) bool {
	if m.answers(p) {
		if m.request.Command == codec.CmdValue && p.Status == codec.StatusOK {
			return m.collectValue(p)
		}
		return m.collect(p)
	}
	if !m.mayConcern(p) {
		return false
	}
	// A set or call keeps waiting for a clear reply, because this error may be about noise or an earlier request.
	if m.request.Changes() && !m.ownTask(p) {
		m.unmatchedError = p.Status
		return false
	}
	return true
}

// ownTask compares one byte, in case the device prints a signed char.
func (m *replyMatcher) ownTask(p codec.Packet) bool {
	return m.request.Task.Given && p.Task.Given && p.Task.Value&0xFF == m.request.Task.Value
}

func (m *replyMatcher) answers(p codec.Packet) bool {
	r := m.request
	switch {
	case p.Command != r.Command || !m.aboutSameObject(p):
		return false
	case m.ownTask(p):
	case m.to.copiesTasks() && r.Task.Given && (p.Task.Given || r.Changes()):
		return false
	case r.Changes() && p.Name == m.to.abandoned.Name && p.Args == m.to.abandoned.Args && p.Args != r.Args && p.Args != "":
		return false
	}
	return m.fromAskedNode(p)
}

func (m *replyMatcher) aboutSameObject(p codec.Packet) bool {
	switch r := m.request; {
	case r.Name != "" && p.Name != "":
		return p.Name == r.Name
	case r.Index.Given && p.Index.Given:
		return p.Index == r.Index
	default:
		return r.Name == "" && !r.Index.Given || m.ownTask(p)
	}
}

func (m *replyMatcher) fromAskedNode(p codec.Packet) bool {
	switch {
	case m.to.routed():
		// A device that cannot route may skip the header and answer for itself.
		return p.Routed && p.From == m.to.id
	case !p.Routed || m.client.isAttached(p.From):
		return true
	case m.client.attached.Load() != nil:
		return false
	}
	// Nobody sends the dictionary's size or types unasked, so these show who is attached.
	introduces := m.request.Command == codec.CmdCount || m.request.Command == codec.CmdType
	if (introduces || m.ownTask(p)) && !m.client.listener.isRoutedNode(p.From) || introduces && m.ownTask(p) {
		m.client.attached.Store(new(p.From))
		return true
	}
	return false
}

// mayConcern reports whether p is an error that can be about the request without
// fitting it: the request was damaged, or stopped on its way, or the reply is terse.
func (m *replyMatcher) mayConcern(p codec.Packet) bool {
	r := m.request
	fromAttached := !p.Routed || m.client.isAttached(p.From)
	fromAsked := fromAttached && !m.to.routed() || p.Routed && m.to.routed() && p.From == m.to.id
	otherTask := m.to.copiesTasks() && r.Task.Given && p.Task.Given && !m.ownTask(p)
	switch {
	case p.Status == codec.StatusOK || otherTask:
		return false
	case p.Status.RequestDamaged():
		return fromAsked || fromAttached || !m.client.listener.isRoutedNode(p.From)
	case p.Command != r.Command && p.Command != "":
		return false
	case p.Status == codec.StatusNoRoute:
		return m.to.routed() && (p.Name == "" || p.Name == r.Name)
	default:
		return fromAsked && p.Name == "" && !p.Index.Given
	}
}

// collect takes one packet of the reply, and reports whether it was the last.
func (m *replyMatcher) collect(p codec.Packet) bool {
	r, number := m.request, p.Seq.Value
	usuallyParts := r.Lists() || r.Command == codec.CmdHelpText || r.Command == codec.CmdCall
	return m.add(p, p.Status == codec.StatusOK && (number == 1 || number > 1 && (m.lastPart > 0 || usuallyParts)))
}

// collectValue is collect for a reply to ?v, whose seq may be a period as well as a part's
// number: an earlier run may have left periodic replies on. It reports the whole value.
func (m *replyMatcher) collectValue(p codec.Packet) bool {
	r, number, listener := m.request, p.Seq.Value, m.client.listener
	if number > 0 && r.Task.Given && m.to.copiesTasks() && !m.ownTask(p) {
		return false // a periodic reply
	}
	m.client.claimed = true
	// Without a task id, a seq that does not rise or a value with seq 0 shows that what came before was periodic.
	if wholeValue := number == 0 && codec.CountedText(p.Response) != ""; !m.ownTask(p) && (number > 0 && number <= m.lastPart || wholeValue && len(m.parts) < 2) {
		m.parts, m.size, m.lastPart, m.defect = nil, 0, 0, ""
	}
	if p.EndsParts() && p.Seq.Given && m.lastPart == 0 {
		m.defect = "part 1 is missing"
	}
	isPart := !r.Seq.Given && (number == 1 || number > 1 && (m.lastPart > 0 || m.ownTask(p) || listener.holdsText(m.to, r.Name)))
	done := m.add(p, isPart)
	if done && m.defect == "" {
		listener.receiveValue(m.to, r.Name, p, m.parts)
	}
	return done
}

// add keeps a packet's response, and reports whether the reply has ended.
func (m *replyMatcher) add(p codec.Packet, isPart bool) bool {
	if number := p.Seq.Value; isPart {
		if number != m.lastPart+1 && m.defect == "" {
			m.defect = fmt.Sprintf("part %d is missing", m.lastPart+1)
		}
		m.lastPart = number
		m.client.exchange.StillArriving()
	}
	if m.size += len(p.Response); m.size > maxReplyBytes || len(m.parts) >= maxParts {
		m.defect = fmt.Sprintf("it passes the limit of %d parts or %d KiB", maxParts, maxReplyBytes>>10)
		return true
	}
	if p.Response != "" || isPart || len(m.parts) == 0 {
		m.parts = append(m.parts, p.Response)
	}
	return !isPart
}

func incomplete(defect string) error {
	return fmt.Errorf("%w: %w", errIncomplete, point.Errorf(point.CodeTimeout, "%s", defect))
}

func (m *replyMatcher) result(last codec.Packet) (answer, error) {
	switch {
	case last.Status != codec.StatusOK && (mentionsSecret(m.request.Name) || last.Status.RequestDamaged()):
		return answer{}, statusError(last.Status, "") // the message may repeat a secret
	case last.Status != codec.StatusOK:
		return answer{}, statusError(last.Status, codec.DisplayText(last.Response))
	case m.defect != "":
		return answer{}, incomplete(m.defect)
	default:
		return answer{name: last.Name, parts: m.parts}, nil
	}
}

// explain says what is known about a request whose wait ended without its reply.
func (m *replyMatcher) explain(err error) error {
	switch {
	case point.CodeOf(err) != point.CodeTimeout:
		return err
	case m.lastPart > 0:
		return incomplete(fmt.Sprintf("nothing came after part %d", m.lastPart))
	case m.unmatchedError != codec.StatusOK:
		// Any other code would promise that the command had no effect.
		return point.Errorf(point.CodeTimeout, "%v, but not clearly to this request, which may or may not have taken effect", statusError(m.unmatchedError, "")).WithDeviceCode(int(m.unmatchedError))
	case m.request.Changes() && !isLogin(m.request.Name):
		return fmt.Errorf("%w, so the command may or may not have taken effect", err)
	default:
		return err
	}
}
