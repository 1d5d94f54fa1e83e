package thingset

import (
	"encoding/json"
	"strings"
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
	root, ok := p.value(0)
	if ok && p.take(':') && root.kind == kindString { // "name": value, without braces
		member, ok := p.value(1)
		member.key = root.text
		return node{kind: kindObject, children: []node{member}}, ok && p.rest == ""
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

func (p *parser) value(depth int) (node, bool) {
	switch {
	case depth > maxDepth:
		return node{}, false
	case p.take('{'):
		return p.object(depth)
	case p.take('['):
		return p.array(depth)
	case p.take('"'):
		text, ok := p.text(true)
		return node{kind: kindString, text: text}, ok
	}
	end := 0
	for end < len(p.rest) && p.rest[end] != ',' && p.rest[end] != '}' && p.rest[end] != ']' && p.rest[end] != ' ' {
		end++
	}
	word := p.rest[:end]
	p.rest = p.rest[end:]
	switch word {
	case "true", "false":
		return node{kind: kindBool, text: word}, true
	case "null", "nan", "-nan", "inf", "-inf":
		return node{kind: kindNull}, true
	default:
		return node{kind: kindNumber, text: word}, isNumber(word)
	}
}

func (p *parser) array(depth int) (node, bool) {
	array := node{kind: kindArray}
	for more := !p.take(']'); more; more = !p.take(']') {
		if len(array.children) > 0 && !p.take(',') {
			return node{}, false
		}
		item, ok := p.value(depth + 1)
		if !ok {
			return node{}, false
		}
		array.children = append(array.children, item)
	}
	return array, true
}

func (p *parser) object(depth int) (node, bool) {
	// One allocation is enough for most reports.
	const mostToReserve = 32
	reserve := min(strings.Count(p.rest[:min(len(p.rest), 1024)], ":"), mostToReserve)
	if depth > 0 {
		reserve = min(reserve, 4)
	}
	object := node{kind: kindObject, children: make([]node, 0, reserve)}
	for more := !p.take('}'); more; more = !p.take('}') {
		if len(object.children) > 0 && !p.take(',') || !p.take('"') {
			return node{}, false
		}
		key, ok := p.text(false)
		hasColon := p.take(':')
		if ok && depth == 0 && p.take('}') {
			return object, true // the device's buffer ended after the key
		}
		if !ok || !hasColon {
			return node{}, false
		}
		member, ok := p.value(depth + 1)
		if !ok {
			return node{}, false
		}
		member.key = key
		object.children = append(object.children, member)
	}
	return object, true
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
	return after == "" || strings.Contains(",]}:", after[:1])
}

// unescape keeps text that is no valid JSON string as the device stores it.
func unescape(raw string) string {
	var text string
	if json.Unmarshal([]byte(`"`+raw+`"`), &text) != nil {
		return raw
	}
	return text
}

func isNumber(word string) bool {
	word, ok := skipDigits(strings.TrimPrefix(word, "-"))
	if ok && word != "" && word[0] == '.' {
		word, ok = skipDigits(word[1:])
	}
	if ok && word != "" && word[0]|0x20 == 'e' {
		if word = word[1:]; word != "" && (word[0] == '-' || word[0] == '+') {
			word = word[1:]
		}
		word, ok = skipDigits(word)
	}
	return ok && word == ""
}

func skipDigits(word string) (rest string, found bool) {
	i := 0
	for i < len(word) && '0' <= word[i] && word[i] <= '9' {
		i++
	}
	return word[i:], i > 0
}
