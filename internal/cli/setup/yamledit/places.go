package yamledit

import (
	"cmp"
	"encoding/json"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"
)

// mostPlaces bounds the search, since each place costs a parse of the file.
const mostPlaces = 16

// lineBreak has all that the parser counts as one.
var lineBreak = regexp.MustCompile(`\r\n|[\n\r\x{85}\x{2028}\x{2029}]`)

// source proposes edits of a text. They may be wrong, and there is always at least one.
type source struct {
	text, newline string
	// starts are the offsets of the lines, and last that of the end.
	starts []int
}

func newSource(text string) source {
	s := source{text: text, newline: "\n", starts: []int{0}}
	for _, at := range lineBreak.FindAllStringIndex(text, -1) {
		s.starts = append(s.starts, at[1])
	}
	if s.starts[len(s.starts)-1] != len(text) {
		s.starts = append(s.starts, len(text))
	}
	if first := lineBreak.FindString(text); strings.HasPrefix(first, "\r") {
		s.newline = first
	}
	return s
}

// after returns the offset at which this line ends. Lines count from 1.
func (s source) after(line int) int { return s.starts[min(line, len(s.starts)-1)] }

func (s source) offset(node *yaml.Node) int {
	start, column := s.after(max(node.Line-1, 0)), 1
	for at := range s.text[start:] {
		if column >= node.Column {
			return start + at
		}
		column++
	}
	return len(s.text)
}

func lastWithin(node *yaml.Node) *yaml.Node {
	for len(node.Content) > 0 {
		node = node.Content[len(node.Content)-1]
	}
	return node
}

// extended proposes texts in which a collection ends with the content of another.
func (s source) extended(collection, more *yaml.Node) (proposals []string) {
	if collection.Style&yaml.FlowStyle != 0 {
		return s.extendedFlow(collection, more)
	} else if len(collection.Content) == 0 {
		return []string{s.withLines(len(s.text), block(more, 0))}
	}
	indent := collection.Content[0].Column - 1
	if collection.Kind == yaml.SequenceNode {
		before := s.text[:max(strings.LastIndex(s.text[:s.offset(collection.Content[0])], "-"), 0)]
		indent = len(before) - len(strings.TrimRight(before, " "))
	}
	// What is indented further, comments too, belongs to the last entry.
	last := lastWithin(collection).Line
	for next := last + 1; next < len(s.starts); next++ {
		line := s.text[s.after(next-1):s.after(next)]
		if isBlank := strings.TrimSpace(line) == ""; !isBlank && !strings.HasPrefix(line, strings.Repeat(" ", indent+1)) {
			break
		} else if !isBlank {
			last = next
		}
	}
	for line := last; line == last || line < min(last+mostPlaces, len(s.starts)); line++ {
		proposals = append(proposals, s.withLines(s.after(line), block(more, indent)))
	}
	return proposals
}

func (s source) extendedFlow(collection, more *yaml.Node) []string {
	whole := flow(more)
	items, closer := whole[1:len(whole)-1], whole[len(whole)-1:]
	if items == "" {
		return []string{s.text}
	}
	proposals := []string{s.text}
	for from := s.offset(lastWithin(collection)); len(proposals) < 3*mostPlaces; from++ {
		found := strings.Index(s.text[from:], closer)
		if found < 0 {
			break
		}
		from += found
		tight := len(strings.TrimRight(s.text[:from], " \t\r\n"))
		proposals = append(proposals, s.text[:tight]+", "+items+s.text[tight:], s.text[:from]+items+s.text[from:], s.text[:from]+", "+items+s.text[from:])
	}
	return proposals
}

var emptyValue = regexp.MustCompile(`^(\[\s*\]|\{\s*\}|~|null|Null|NULL)`)

// filled proposes texts in which the key at this index of a mapping has a value in place of an empty one.
func (s source) filled(mapping *yaml.Node, at int, value *yaml.Node) (proposals []string) {
	key, start := mapping.Content[at], s.offset(mapping.Content[at+1])
	before, rest := s.text[:start], emptyValue.ReplaceAllString(s.text[start:], "")
	if mapping.Style&yaml.FlowStyle == 0 && len(value.Content) > 0 {
		bare := newSource(strings.TrimRight(before, " ") + rest)
		proposals = append(proposals, bare.withLines(bare.after(key.Line), block(value, key.Column+1)))
	}
	return append(proposals, strings.TrimSuffix(before, " ")+" "+flow(value)+rest)
}

func (s source) withLines(at int, lines string) string {
	if before := s.text[:at]; before != "" && !strings.HasSuffix(before, "\n") && !strings.HasSuffix(before, "\r") {
		lines = "\n" + lines
	}
	return s.text[:at] + strings.ReplaceAll(lines, "\n", s.newline) + s.text[at:]
}

func block(node *yaml.Node, indent int) string {
	var encoded, indented strings.Builder
	encoder := yaml.NewEncoder(&encoded)
	encoder.SetIndent(2)
	_ = cmp.Or(encoder.Encode(node), encoder.Close()) // a proposal may be wrong
	for line := range strings.Lines(encoded.String()) {
		indented.WriteString(strings.Repeat(" ", indent) + line)
	}
	return indented.String()
}

var bareInJSON = regexp.MustCompile(`^(true|false|0|[1-9]\d{0,14})$`)

// flow writes JSON, which is also YAML, so that a JSON file stays one.
func flow(node *yaml.Node) string {
	var parts []string
	for i, child := range node.Content {
		if node.Kind == yaml.MappingNode && i%2 == 1 {
			parts[len(parts)-1] += ": " + flow(child)
		} else {
			parts = append(parts, flow(child))
		}
	}
	switch {
	case node.Kind == yaml.MappingNode:
		return "{" + strings.Join(parts, ", ") + "}"
	case node.Kind == yaml.SequenceNode:
		return "[" + strings.Join(parts, ", ") + "]"
	case node.Tag != "!!str" && bareInJSON.MatchString(node.Value):
		return node.Value
	default:
		quoted, _ := json.Marshal(node.Value) // text always has a JSON form
		return string(quoted)
	}
}
