package rap

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"

	"edgebridge/point"
)

const (
	// stateGap states in a row without a text end the search: no query lists them.
	stateGap = 16
	// lessonTries is how often a text is asked for before it is done without.
	lessonTries = 3
)

// lesson is something still to be asked about an object, one request at a time.
type lesson struct {
	command  string
	object   *object
	failures int
	// A search through states or bits is at next, and has found texts so far.
	next, gap int64
	texts     map[int64]string
}

// planLessons queues what follows a walk, the most useful first.
func (s *session) planLessons(n *node) {
	n.lessons, n.ignored = nil, map[string]int{}
	plan := func(command string, wanted func(*object) bool) {
		for _, o := range n.objects {
			if wanted(o) {
				n.lessons = append(n.lessons, &lesson{command: command, object: o})
			}
		}
	}
	if n.routed() { // its values need not wait for the next round
		plan(cmdValue, (*object).polled)
	}
	if s.logsIn(n) {
		n.lessons = append(n.lessons, &lesson{command: cmdCall})
	}
	isPoint := func(o *object) bool { return o.Shape.uiType() == "" }
	plan(cmdStateText, func(o *object) bool { return o.Shape.Form == formState })
	plan(cmdBitText, func(o *object) bool { return o.Shape.Form == formMask })
	plan(cmdLabel, isPoint)
	plan(cmdHelpText, isPoint)
}

// learn makes the next request of the node's first lesson.
func (s *session) learn(ctx context.Context, n *node) error {
	l := n.lessons[0]
	done, err := s.study(ctx, n, l)
	if fatal(err) != nil || n.phase != ready {
		return fatal(err)
	}
	if err == nil {
		l.failures, n.ignored[l.command] = 0, 0
	} else if l.failures++; l.failures >= lessonTries {
		done = true
		n.ignored[l.command]++
		s.endSearch(l, false)
	}
	if done {
		n.lessons = n.lessons[1:]
	}
	// A device may meet a query that it lacks with silence, which costs a timeout each.
	if n.ignored[l.command] == 2 && (l.command == cmdLabel || l.command == cmdHelpText) {
		n.lessons = slices.DeleteFunc(n.lessons, func(other *lesson) bool { return other.command == l.command })
	}
	if len(n.lessons) == 0 {
		s.remember()
	}
	return nil
}

func (s *session) study(ctx context.Context, n *node, l *lesson) (done bool, err error) {
	o := l.object
	switch l.command {
	case cmdValue:
		return true, fatal(s.pollObject(ctx, o))
	case cmdCall:
		return true, fatal(s.login(ctx, n))
	case cmdStateText, cmdBitText:
		return s.search(ctx, l)
	}
	text, err := s.askText(ctx, o, l.command, "")
	if err != nil && !refused(err) {
		return false, err
	}
	s.revise(o, func() {
		if l.command == cmdLabel {
			o.Label = text
		} else {
			o.Help = text
		}
	})
	return true, nil
}

func (s *session) askText(ctx context.Context, o *object, command, args string) (string, error) {
	const maxLabel, maxHelp = 200, 2000
	reply, err := s.ask(ctx, o.node, request{command: command, name: o.Name, args: args})
	text, limit := joinCounted(reply.parts), maxLabel
	if command == cmdHelpText {
		limit = maxHelp
	}
	return oneLine(strings.ToValidUTF8(text[:min(len(text), limit)], "")), err
}

// joinCounted joins the parts of a text, with one count for the whole or one for each part.
func joinCounted(parts []string) string {
	if whole, _, fits := cutCount(strings.Join(parts, "")); fits {
		return asUTF8(whole)
	}
	var text strings.Builder
	for _, part := range parts {
		text.WriteString(countedText(part))
	}
	return text.String()
}

// search asks for the text of one more state or bit.
func (s *session) search(ctx context.Context, l *lesson) (done bool, err error) {
	o := l.object
	args, end := strconv.FormatInt(l.next, 10), o.searchedStates()
	if l.command == cmdBitText {
		args, end = formatHex(1<<l.next), int64(o.Shape.width())
	}
	text, err := s.askText(ctx, o, l.command, args)
	if err != nil && !refused(err) {
		return false, err
	}
	if l.texts == nil {
		l.texts = map[int64]string{}
	}
	if l.gap++; text != "" {
		l.texts[l.next], l.gap = text, 0
	}
	l.next++
	done = l.next == end || l.command == cmdStateText && l.gap == stateGap || statusOf(err) == statusNotImplemented
	if done {
		s.endSearch(l, true)
	}
	return done, nil
}

// endSearch takes over what a search found. States beyond its reach, which were seen as values, stay.
func (s *session) endSearch(l *lesson, whole bool) {
	if l.command != cmdStateText && l.command != cmdBitText {
		return
	}
	o := l.object
	s.revise(o, func() {
		texts := map[int64]string{}
		for number, text := range o.Texts {
			if number < 0 || number >= l.next {
				texts[number] = text
			} else if o.latest == point.Int(number) && l.command == cmdStateText {
				texts[number] = ""
			}
		}
		maps.Copy(texts, l.texts)
		o.Texts, o.Searched = texts, o.Searched || whole
		if !whole && l.next == 0 && len(o.Texts) <= 1 {
			o.Searched = true // the device ignores the query
		}
	})
}

// nameState asks for the text of a state that has turned up as a value.
func (s *session) nameState(ctx context.Context, o *object, number int64) error {
	text, err := s.askText(ctx, o, cmdStateText, strconv.FormatInt(number, 10))
	// The number stands in for good only once the search has shown that the query is ignored.
	ignored := o.node.ignored[cmdStateText] > 0 && unreached(err)
	if err != nil && !refused(err) && !ignored {
		return err
	}
	s.revise(o, func() { o.setText(number, text) })
	return nil
}

// setText copies the map, which the remembered dictionary shares.
func (o *object) setText(number int64, text string) {
	texts := map[int64]string{}
	maps.Copy(texts, o.Texts)
	texts[number] = text
	o.Texts = texts
}
