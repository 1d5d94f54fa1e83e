package rap

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/point"
)

const (
	// stateGap is how many states in a row without a text end the search, since no query lists the states.
	stateGap = 16
	// setupTries is how often a text is asked for before it is done without.
	setupTries = 3
)

// setupStep is work that follows a node's walk: a first value, the login, a label, a
// help text, or the search for the texts of states or bits.
type setupStep struct {
	command  string
	object   *object
	failures int
	// A search through states or bits is at next, and has found texts so far.
	next, gap int64
	texts     map[int64]string
}

// planSetup queues what follows a walk, the most useful first.
func (s *session) planSetup(n *node) {
	n.setupSteps, n.ignored = nil, map[string]int{}
	plan := func(command string, wanted func(*object) bool) {
		for _, o := range n.objects {
			if wanted(o) {
				n.setupSteps = append(n.setupSteps, &setupStep{command: command, object: o})
			}
		}
	}
	if n.routed() { // its values need not wait for the next round
		plan(codec.CmdValue, (*object).polled)
	}
	if s.logsIn(n) {
		n.setupSteps = append(n.setupSteps, &setupStep{command: codec.CmdCall})
	}
	isPoint := func(o *object) bool { return !o.Type.IsUI() }
	plan(codec.CmdStateText, func(o *object) bool { return o.Type.Form == codec.FormState })
	plan(codec.CmdBitText, func(o *object) bool { return o.Type.Form == codec.FormMask })
	plan(codec.CmdLabel, isPoint)
	plan(codec.CmdHelpText, isPoint)
}

// advanceSetup makes the next request of the node's first setup step.
func (s *session) advanceSetup(ctx context.Context, n *node) error {
	step := n.setupSteps[0]
	done, err := s.runSetupStep(ctx, n, step)
	if fatal(err) != nil || n.phase != ready {
		return fatal(err)
	}
	if err == nil {
		step.failures, n.ignored[step.command] = 0, 0
	} else if step.failures++; step.failures >= setupTries {
		done = true
		n.ignored[step.command]++
		s.endSearch(step, false)
	}
	if done {
		n.setupSteps = n.setupSteps[1:]
	}
	// Stop asking for labels or help that the device ignores, because each request costs a timeout.
	if n.ignored[step.command] == 2 && (step.command == codec.CmdLabel || step.command == codec.CmdHelpText) {
		n.setupSteps = slices.DeleteFunc(n.setupSteps, func(other *setupStep) bool { return other.command == step.command })
	}
	if len(n.setupSteps) == 0 {
		s.saveCache()
	}
	return nil
}

func (s *session) runSetupStep(ctx context.Context, n *node, step *setupStep) (done bool, err error) {
	o := step.object
	switch step.command {
	case codec.CmdValue:
		return true, fatal(s.pollObject(ctx, o))
	case codec.CmdCall:
		// A login changes nothing else, so unlike other calls it may be repeated.
		if err = s.login(ctx, n); refused(err) && statusOf(err) != codec.StatusFirmwareFault {
			return true, nil
		}
		return err == nil, err
	case codec.CmdStateText, codec.CmdBitText:
		return s.search(ctx, step)
	}
	text, err := s.askText(ctx, o, step.command, "")
	if err != nil && !refused(err) {
		return false, err
	}
	s.updateTexts(o, func() {
		if step.command == codec.CmdLabel {
			o.Label = text
		} else {
			o.Help = text
		}
	})
	return true, nil
}

func (s *session) askText(ctx context.Context, o *object, command, args string) (string, error) {
	const maxLabel, maxHelp = 200, 2000
	reply, err := s.ask(ctx, o.node, codec.Request{Command: command, Name: o.Name, Args: args})
	text, limit := codec.JoinCounted(reply.parts), maxLabel
	if command == codec.CmdHelpText {
		limit = maxHelp
	}
	return oneLine(strings.ToValidUTF8(text[:min(len(text), limit)], "")), err
}

// search asks for the text of one more state or bit.
func (s *session) search(ctx context.Context, step *setupStep) (done bool, err error) {
	o := step.object
	args, end := strconv.FormatInt(step.next, 10), o.searchedStates()
	if step.command == codec.CmdBitText {
		args, end = codec.FormatHex(1<<step.next), int64(o.Type.Width())
	}
	text, err := s.askText(ctx, o, step.command, args)
	if err != nil && !refused(err) {
		return false, err
	}
	if step.texts == nil {
		step.texts = map[int64]string{}
	}
	if step.gap++; text != "" {
		step.texts[step.next], step.gap = text, 0
	}
	step.next++
	done = step.next == end || step.command == codec.CmdStateText && step.gap == stateGap || statusOf(err) == codec.StatusNotImplemented
	if done {
		s.endSearch(step, true)
	}
	return done, nil
}

// endSearch takes over what a search found. States beyond its reach, which were seen as values, stay.
func (s *session) endSearch(step *setupStep, whole bool) {
	if step.command != codec.CmdStateText && step.command != codec.CmdBitText {
		return
	}
	o := step.object
	s.updateTexts(o, func() {
		texts := map[int64]string{}
		for number, text := range o.Texts {
			if number < 0 || number >= step.next {
				texts[number] = text
			} else if o.latest == point.Int(number) && step.command == codec.CmdStateText {
				texts[number] = ""
			}
		}
		maps.Copy(texts, step.texts)
		o.Texts, o.Searched = texts, o.Searched || whole
		if !whole && step.next == 0 && len(o.Texts) <= 1 {
			o.Searched = true // the device ignores the query
		}
	})
}

// nameState asks for the text of a state that has turned up as a value.
func (s *session) nameState(ctx context.Context, o *object, number int64) error {
	text, err := s.askText(ctx, o, codec.CmdStateText, strconv.FormatInt(number, 10))
	// After silence, the number becomes the state's name only if the search has shown that the device ignores the query.
	ignored := o.node.ignored[codec.CmdStateText] > 0 && unreached(err)
	if err != nil && !refused(err) && !ignored {
		return err
	}
	s.updateTexts(o, func() { o.setText(number, text) })
	return nil
}

// setText copies the map, which the cached dictionary shares.
func (o *object) setText(number int64, text string) {
	texts := map[int64]string{}
	maps.Copy(texts, o.Texts)
	texts[number] = text
	o.Texts = texts
}

// oneLine makes a device's text fit for a label or the name of a state.
func oneLine(text string) string {
	return strings.Join(strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }), " ")
}
