package thingset

import (
	"encoding/json"
	"strings"

	"edgebridge/point"
)

const maxDepth = 16

// parsePayload reads JSON as devices really print it: with bare nan and inf,
// with empty collections that lack their opening bracket, with strings that are
// not escaped, and with a last key whose value did not fit.
func parsePayload(text string) (node, bool) {
	switch text = strings.Trim(text, " "); text {
	case "":
		return node{}, true
	case "]":
		return node{kind: kindArray}, true
	case "}":
		return node{kind: kindObject}, true
	}
	p := parser{rest: text}
	var root, member node
	ok := p.value(&root, 0)
	if ok && p.take(':') && root.kind == kindString { // "name": value, without braces
		ok := p.value(&member, 1)
		return pairNode(root.text(), member), ok && p.rest == ""
	}
	return root, ok && p.rest == "" && !strings.HasSuffix(text, ":")
}

type parser struct {
	rest string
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

// value fills n in place, which spares a report most of its copying.
func (p *parser) value(n *node, depth int) bool {
	switch {
	case depth > maxDepth:
		return false
	case p.take('{'):
		return p.object(n, depth)
	case p.take('['):
		return p.array(n, depth)
	case p.take('"'):
		text, ok := p.text(true)
		n.kind, n.scalar = kindString, point.String(text)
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
		n.kind, n.scalar = kindBool, point.Bool(word == "true")
	case "null", "nan", "-nan", "inf", "-inf":
		n.kind = kindNull
	default:
		return n.setNumber(word)
	}
	return true
}

func (p *parser) array(array *node, depth int) bool {
	array.kind = kindArray
	for !p.take(']') {
		if len(array.children) > 0 && !p.take(',') {
			return false
		}
		array.children = append(array.children, node{})
		if !p.value(&array.children[len(array.children)-1], depth+1) {
			return false
		}
	}
	return true
}

func (p *parser) object(object *node, depth int) bool {
	// One allocation is enough for most objects: count the keys up to the first end of one.
	const mostToReserve = 32
	ahead, _, _ := strings.Cut(p.rest[:min(len(p.rest), 1024)], "}")
	object.kind, object.children = kindObject, make([]node, 0, min(strings.Count(ahead, ":"), mostToReserve))
	for !p.take('}') {
		if len(object.children) > 0 && !p.take(',') || !p.take('"') {
			return false
		}
		key, ok := p.text(false)
		hasColon := p.take(':')
		if ok && depth == 0 && p.take('}') {
			return true // the device's buffer ended after the key
		}
		object.children = append(object.children, node{})
		member := &object.children[len(object.children)-1]
		if member.key = key; !ok || !hasColon || !p.value(member, depth+1) {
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
