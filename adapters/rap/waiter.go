package rap

import (
	"errors"
	"fmt"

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

// waiter picks the reply to one request out of all that arrives. Its offer runs
// on the link's reader while the asker waits.
type waiter struct {
	client  *client
	to      *route
	request request

	parts    []string
	size     int
	lastPart uint64
	flaw     string
	// complaint is an error that did not say which request it is about.
	complaint status
}

func (w *waiter) offer(p packet) bool {
	if w.answers(p) {
		if w.request.command == cmdValue && p.status == statusOK {
			w.client.listener.hearValue(w.to, w.request.name, p)
		}
		return w.collect(p)
	}
	if !w.mayConcern(p) {
		return false
	}
	// It may be about noise or an earlier request, so a set or call waits for better.
	if w.request.changes() && !w.ownTask(p) {
		w.complaint = p.status
		return false
	}
	return true
}

// ownTask compares one byte, in case the device prints a signed char.
func (w *waiter) ownTask(p packet) bool {
	return w.request.task.given && p.task.given && p.task.value&0xFF == w.request.task.value
}

func (w *waiter) answers(p packet) bool {
	r := w.request
	switch {
	case p.command != r.command || !w.aboutSameObject(p):
		return false
	case w.ownTask(p):
	case w.to.copiesTasks() && r.task.given && (p.task.given || r.changes()):
		return false
	case r.changes() && p.name == w.to.abandoned.name && p.args == w.to.abandoned.args && p.args != r.args && p.args != "":
		return false
	}
	return w.fromAskedNode(p)
}

func (w *waiter) aboutSameObject(p packet) bool {
	switch r := w.request; {
	case r.name != "" && p.name != "":
		return p.name == r.name
	case r.index.given && p.index.given:
		return p.index == r.index
	default:
		return r.name == "" && !r.index.given || w.ownTask(p)
	}
}

func (w *waiter) fromAskedNode(p packet) bool {
	switch {
	case w.to.routed():
		// A device that cannot route may skip the header and answer for itself.
		return p.routed && p.from == w.to.id
	case !p.routed || w.client.isAttached(p.from):
		return true
	case w.client.attached.Load() != nil:
		return false
	}
	// Nobody sends the dictionary's size or types unasked, so these show who is attached.
	introduces := w.request.command == cmdCount || w.request.command == cmdType
	if (introduces || w.ownTask(p)) && !w.client.listener.isRoutedNode(p.from) || introduces && w.ownTask(p) {
		w.client.attached.Store(new(p.from))
		return true
	}
	return false
}

// mayConcern reports whether p is an error that can be about the request without
// fitting it: the request was damaged, or stopped on its way, or the reply is terse.
func (w *waiter) mayConcern(p packet) bool {
	r := w.request
	fromAttached := !p.routed || w.client.isAttached(p.from)
	fromAsked := fromAttached && !w.to.routed() || p.routed && w.to.routed() && p.from == w.to.id
	otherTask := w.to.copiesTasks() && r.task.given && p.task.given && !w.ownTask(p)
	switch {
	case p.status == statusOK || otherTask:
		return false
	case p.status.requestDamaged():
		return fromAsked || fromAttached || !w.client.listener.isRoutedNode(p.from)
	case p.command != r.command && p.command != "":
		return false
	case p.status == statusNoRoute:
		return w.to.routed() && (p.name == "" || p.name == r.name)
	default:
		return fromAsked && p.name == "" && !p.index.given
	}
}

// collect takes one packet of the reply, and reports whether it was the last.
func (w *waiter) collect(p packet) bool {
	r, number := w.request, p.seq.value
	usuallyParts := r.lists() || r.command == cmdHelpText || r.command == cmdCall
	// In a reply to ?v the number is the period.
	isPart := r.command != cmdValue && p.status == statusOK && (number == 1 || number > 1 && (w.lastPart > 0 || usuallyParts))
	if isPart {
		if number != w.lastPart+1 && w.flaw == "" {
			w.flaw = fmt.Sprintf("part %d is missing", w.lastPart+1)
		}
		w.lastPart = number
	}
	if w.size += len(p.response); w.size > maxReplyBytes || len(w.parts) >= maxParts {
		w.flaw = fmt.Sprintf("it passes the limit of %d parts or %d KiB", maxParts, maxReplyBytes>>10)
		return true
	}
	if p.response != "" || isPart || len(w.parts) == 0 {
		w.parts = append(w.parts, p.response)
	}
	return !isPart
}

func incomplete(flaw string) error {
	return fmt.Errorf("%w: %w", errIncomplete, point.Errorf(point.CodeTimeout, "%s", flaw))
}

func (w *waiter) result(last packet) (answer, error) {
	switch {
	case last.status != statusOK && (mentionsSecret(w.request.name) || last.status.requestDamaged()):
		return answer{}, last.status.failure("") // the message may repeat a secret
	case last.status != statusOK:
		return answer{}, last.status.failure(prose(last.response))
	case w.flaw != "":
		return answer{}, incomplete(w.flaw)
	default:
		return answer{name: last.name, parts: w.parts}, nil
	}
}

// explain says what is known about a request whose wait ended without its reply.
func (w *waiter) explain(err error) error {
	switch {
	case point.CodeOf(err) != point.CodeTimeout:
		return err
	case w.lastPart > 0:
		return incomplete(fmt.Sprintf("nothing came after part %d", w.lastPart))
	case w.complaint != statusOK:
		// Any other code would promise that the command had no effect.
		return point.Errorf(point.CodeTimeout, "%v, but not clearly to this request, which may or may not have taken effect", w.complaint.failure("")).WithDeviceCode(int(w.complaint))
	case w.request.changes() && !isLogin(w.request.name):
		return fmt.Errorf("%w, so the command may or may not have taken effect", err)
	default:
		return err
	}
}
