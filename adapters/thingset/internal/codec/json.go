package codec

import (
	"encoding/json"
	"strings"
)

const (
	maxDepth      = 16
	mostToReserve = 32
)

// ParseJSON reads JSON as devices really print it: with bare nan and inf,
// with empty collections that lack their opening bracket, with strings that are
// not escaped, and with a last key whose value did not fit.
func ParseJSON(text string) (Value, bool) { return parseJSON(text, nil) }

// parseJSON puts the members of the outermost object in room, if that is given.
func parseJSON(text string, room []Value) (Value, bool) {
	switch text = strings.Trim(text, " "); text {
	case "":
		return Value{}, true
	case "]":
		return Value{Kind: KindArray}, true
	case "}":
		return Value{Kind: KindObject}, true
	}
	p := parser{rest: text, room: room}
	var root, member Value
	ok := p.value(&root, 0)
	if ok && p.take(':') && root.Kind == KindString { // "name": value, without braces
		ok := p.value(&member, 1)
		return Pair(root.Text(), member), ok && p.rest == ""
	}
	return root, ok && p.rest == "" && !strings.HasSuffix(text, ":")
}

type parser struct {
	rest string
	room []Value
}

func (p *parser) take(c byte) bool {
	for p.rest != "" && p.rest[0] == ' ' {
		p.rest = p.rest[1:]
	}
	if p.rest == "" || p.rest[0] != c {
		return false
	}
	p.rest = p.rest[1:]
	return true
}

// value fills n in place, to avoid copying each member of a report.
func (p *parser) value(n *Value, depth int) bool {
	switch {
	case depth > maxDepth:
		return false
	case p.take('{'):
		return p.object(n, depth)
	case p.take('['):
		return p.array(n, depth)
	case p.take('"'):
		text, ok := p.text(true)
		n.Kind, n.content = KindString, text
		return ok
	}
	end := 0
	for end < len(p.rest) && p.rest[end] != ',' && p.rest[end] != '}' && p.rest[end] != ']' && p.rest[end] != ' ' {
		end++
	}
	word := p.rest[:end]
	p.rest = p.rest[end:]
	switch word {
	case "true", "false":
		n.Kind, n.on = KindBool, word == "true"
	case "null", "nan", "-nan", "inf", "-inf":
		n.Kind = KindNull
	default:
		return n.setNumber(word)
	}
	return true
}

func (p *parser) array(array *Value, depth int) bool {
	array.Kind = KindArray
	for !p.take(']') {
		if len(array.Children) > 0 && !p.take(',') {
			return false
		}
		array.Children = append(array.Children, Value{})
		if !p.value(&array.Children[len(array.Children)-1], depth+1) {
			return false
		}
	}
	return true
}

func (p *parser) object(object *Value, depth int) bool {
	// One allocation is enough for most objects: count the keys up to the first end of one.
	if object.Kind, object.Children = KindObject, p.room; depth > 0 || p.room == nil {
		ahead, _, _ := strings.Cut(p.rest[:min(len(p.rest), 1024)], "}")
		object.Children = make([]Value, 0, min(strings.Count(ahead, ":"), mostToReserve))
	}
	for !p.take('}') {
		if len(object.Children) > 0 && !p.take(',') || !p.take('"') {
			return false
		}
		key, ok := p.text(false)
		hasColon := p.take(':')
		if ok && depth == 0 && p.take('}') {
			return true // the device's buffer ended after the key
		}
		object.Children = append(object.Children, Value{})
		member := &object.Children[len(object.Children)-1]
		if member.Key = key; !ok || !hasColon || !p.value(member, depth+1) {
			return false
		}
	}
	return true
}

// text reads a string whose opening quote has been taken. In a value, a quote
// that no JSON punctuation follows is part of the text.
func (p *parser) text(isValue bool) (string, bool) {
	escaped := false
	for i := 0; i < len(p.rest); i++ {
		switch c := p.rest[i]; {
		case c < ' ':
			return "", false
		case c == '\\':
			escaped = true
			i++
		case c == '"' && (!isValue || endsValue(p.rest[i+1:])):
			raw := p.rest[:i]
			p.rest = p.rest[i+1:]
			if escaped {
				return unescape(raw), true
			}
			return raw, true
		case c == '"' && i > 0 && p.rest[i-1] == '{':
			return "", false // another message has run into this one
		}
	}
	return "", false
}

func endsValue(after string) bool {
	after = strings.TrimLeft(after, " ")
	return after == "" || strings.ContainsAny(after[:1], ",]}:")
}

// unescape keeps text that is no valid JSON string as the device stores it.
func unescape(raw string) string {
	var text string
	if json.Unmarshal([]byte(`"`+raw+`"`), &text) != nil {
		return raw
	}
	return text
}
