// Package yamledit adds to a YAML or JSON file, and leaves the rest of its bytes alone.
// Decoding and encoding it again would move comments and drop blank lines.
//
// The parser says where a value starts but not where it ends. So an edit is tried at
// the likely places, and taken only if the result parses to the old tree plus the addition.
package yamledit

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"edgebridge/internal/base/textfile"
)

const byteOrderMark = "\ufeff"

// Document is a file whose top level is a mapping.
type Document struct {
	mark, text string
	root       *yaml.Node // nil if the file has only comments
}

// Parse reads a file. One in UTF-16 becomes UTF-8.
func Parse(content []byte) (*Document, error) {
	text := strings.TrimRight(string(content), "\x1a\x00")
	if strings.Contains(text, "\x00") {
		var err error
		if text, err = textfile.Decode(content); err != nil {
			return nil, err
		}
	}
	d := &Document{text: strings.TrimLeft(text, byteOrderMark)}
	d.mark = strings.TrimSuffix(text, d.text)
	var err error
	d.root, err = parse(d.text)
	return d, err
}

// Bytes returns the file with its additions.
func (d *Document) Bytes() []byte { return []byte(d.mark + d.text) }

var onlyInJSON = regexp.MustCompile(`\t|\\u[dD][89a-fA-F]|\\.`)

// parsable covers up, byte for byte, what a configuration may hold but the parser
// refuses: a legacy encoding in a comment, and JSON's tabs and further escapes.
func parsable(text string) string {
	covered := []byte(text)
	for at, r := range text {
		if r == utf8.RuneError && !strings.HasPrefix(text[at:], string(utf8.RuneError)) {
			covered[at] = '?'
		}
	}
	if !bytes.HasPrefix(bytes.TrimSpace(covered), []byte("{")) {
		return string(covered)
	}
	return onlyInJSON.ReplaceAllStringFunc(string(covered), func(found string) string {
		if found == "\t" || found == `\/` || strings.HasPrefix(found, `\u`) && len(found) > 2 {
			return strings.Repeat(" ", len(found))
		}
		return found
	})
}

func parse(text string) (root *yaml.Node, err error) {
	for decoder := yaml.NewDecoder(strings.NewReader(parsable(text))); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, err
		case len(document.Content) == 0 || isNull(document.Content[0]):
		case root != nil || document.Content[0].Kind != yaml.MappingNode:
			return nil, errors.New("it is not one mapping")
		default:
			root = document.Content[0]
		}
	}
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }

// keyIndex returns where a mapping has this key, in any letter case, or -1.
func keyIndex(mapping *yaml.Node, key string) int {
	for i := 0; mapping != nil && mapping.Kind == yaml.MappingNode && i < len(mapping.Content); i += 2 {
		if strings.EqualFold(strings.TrimSpace(mapping.Content[i].Value), key) {
			return i
		}
	}
	return -1
}

// lookup follows aliases and merges to a key's value. seen keeps it out of cycles.
func lookup(node *yaml.Node, key string, seen map[*yaml.Node]bool) *yaml.Node {
	if node == nil || seen[node] {
		return nil
	}
	seen[node] = true
	if at := keyIndex(node, key); at >= 0 {
		return node.Content[at+1]
	}
	sources := []*yaml.Node{node.Alias}
	if at := keyIndex(node, "<<"); at >= 0 {
		sources = node.Content[at+1 : at+2]
	} else if node.Kind == yaml.SequenceNode {
		sources = node.Content
	}
	for _, source := range sources {
		if found := lookup(source, key, seen); found != nil {
			return found
		}
	}
	return nil
}

// Has reports whether the key at this path has a value.
func (d *Document) Has(path ...string) bool {
	node := d.root
	for _, key := range path {
		node = lookup(node, key, map[*yaml.Node]bool{})
	}
	return node != nil && !isNull(node)
}

// Add gives the key at this path a value, or, if both are lists, appends to it. It
// changes no value that is there, and nothing at all if it fails.
func (d *Document) Add(value *yaml.Node, path ...string) error {
	failure := fmt.Errorf("%s is written in a way that cannot be added to", strings.Join(path, "."))
	want, _ := parse(d.text)
	if want == nil {
		want = &yaml.Node{Kind: yaml.MappingNode}
	}
	source := newSource(d.text)
	var proposals []string
	for parent := want; proposals == nil; path = path[1:] {
		at := keyIndex(parent, path[0])
		if at < 0 {
			if lookup(parent, path[0], map[*yaml.Node]bool{}) != nil {
				return failure // a key of our own would hide the merged one
			}
			pair := nested(value, path)
			proposals = source.extended(parent, pair)
			parent.Content = append(parent.Content, pair.Content...)
			break
		}
		switch old := parent.Content[at+1]; {
		case isNull(old) || old.Kind == nested(value, path[1:]).Kind && old.Kind != yaml.ScalarNode && len(old.Content) == 0:
			proposals = source.filled(parent, at, nested(value, path[1:]))
			parent.Content[at+1] = nested(value, path[1:])
		case len(path) == 1 && old.Kind == yaml.SequenceNode && value.Kind == yaml.SequenceNode:
			proposals = source.extended(old, value)
			old.Content = append(old.Content, value.Content...)
		case len(path) > 1 && old.Kind == yaml.MappingNode:
			parent = old
		default:
			return failure
		}
	}
	for _, text := range proposals {
		if got, err := parse(text); err == nil && got != nil && equal(got, want) {
			d.text, d.root = text, got
			return nil
		}
	}
	return failure
}

// nested wraps a value in a mapping for each key of the path.
func nested(value *yaml.Node, path []string) *yaml.Node {
	for _, key := range slices.Backward(path) {
		value = &yaml.Node{Kind: yaml.MappingNode, Content: []*yaml.Node{{Kind: yaml.ScalarNode, Tag: "!!str", Value: key}, value}}
	}
	return value
}

func equal(a, b *yaml.Node) bool {
	return a.Kind == b.Kind && a.Value == b.Value && a.Anchor == b.Anchor && isNull(a) == isNull(b) && slices.EqualFunc(a.Content, b.Content, equal)
}
