package config

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strconv"

	"go.yaml.in/yaml/v3"
)

// value is one node of the configuration, as typed and with its place. Its
// fields are exported because koanf copies only those.
type value struct {
	Kind yaml.Kind
	// Name is the key as typed, and Order the position among its siblings.
	Name  string
	Order int
	// Source is the variable or flag that gave the value, or empty for the file.
	Source string
	Line   int

	Text string
	Null bool
	// Eaten means that YAML took the start of the text for a tag or an anchor.
	Eaten bool

	children []*value
}

// branch is a mapping or a list in the form that koanf merges. A scalar in it is
// a value. A list's keys are its indices, so that a layer can change one entry.
type branch = map[string]any

const (
	// delimiter and selfKey cannot come out of branchKey.
	delimiter = "/"
	// selfKey holds the value that describes the branch itself.
	selfKey = "%"

	// maxNodes and maxDepth stop aliases that expand without end.
	maxNodes = 500_000
	maxDepth = 64
)

func branchKey(name string) string { return url.PathEscape(normalKey(name)) }

// treeOf turns what koanf holds into a tree of values.
func treeOf(held any) *value {
	container, isBranch := held.(branch)
	if !isBranch {
		scalar, _ := held.(value)
		return &scalar
	}
	tree, _ := container[selfKey].(value)
	for key, child := range container {
		if key != selfKey {
			tree.children = append(tree.children, treeOf(child))
		}
	}
	slices.SortFunc(tree.children, func(a, b *value) int { return cmp.Or(cmp.Compare(a.Order, b.Order), cmp.Compare(a.Name, b.Name)) })
	return &tree
}

// expander copies YAML nodes into branches. Every alias and merge gets a copy of
// its own, so that a later layer changes only the place that it names.
type expander struct {
	*loader
	visited int
	tooBig  bool
}

func (e *expander) resolve(node *yaml.Node, key string, depth int) *yaml.Node {
	if e.visited++; !e.tooBig && (e.visited > maxNodes || depth > maxDepth) {
		e.tooBig = true
		e.mistake(key, "the configuration expands to more than %d values or %d levels", maxNodes, maxDepth)
	}
	if e.tooBig {
		return &yaml.Node{Kind: yaml.ScalarNode}
	}
	return cmp.Or(node.Alias, node)
}

// expand returns a branch or a value. self has the name, order and line.
func (e *expander) expand(node *yaml.Node, self value, key string, depth int) any {
	node = e.resolve(node, key, depth)
	if self.Kind = node.Kind; node.Kind == yaml.ScalarNode {
		self.Text, self.Null = node.Value, isNull(node)
		self.Eaten = node.Style&yaml.TaggedStyle != 0 && node.Tag != "!!str" || node.Anchor != "" && node.Value == ""
		return self
	}
	container := branch{selfKey: self}
	if node.Kind == yaml.SequenceNode {
		for i, item := range node.Content {
			container[strconv.Itoa(i)] = e.expand(item, value{Order: i, Line: item.Line}, fmt.Sprintf("%s[%d]", key, i), depth+1)
		}
		return container
	}
	for i, member := range e.members(node, key) {
		if name := member.name.Value; depth > 0 || !isAnchorKey(name) {
			container[branchKey(name)] = e.expand(member.value, value{Name: name, Order: i, Line: member.name.Line}, joinKey(key, name), depth+1)
		}
	}
	return container
}

type member struct{ name, value *yaml.Node }

// members lists a mapping's own keys, then those that it merges in with "<<".
func (e *expander) members(node *yaml.Node, key string) (all []member) {
	seen := map[string]*yaml.Node{}
	for queue, own := []*yaml.Node{node}, true; len(queue) > 0 && !e.tooBig; queue, own = queue[1:], false {
		mapping := e.resolve(queue[0], key, 0)
		if e.visited += len(mapping.Content); mapping.Kind == yaml.SequenceNode {
			queue = append(queue, mapping.Content...)
			continue
		}
		for i := 0; i+1 < len(mapping.Content); i += 2 {
			name, content := cmp.Or(mapping.Content[i].Alias, mapping.Content[i]), mapping.Content[i+1]
			switch first := seen[normalKey(name.Value)]; {
			case name.Tag == "!!merge":
				queue = append(queue, content)
			case first == nil:
				seen[normalKey(name.Value)] = name
				all = append(all, member{name, content})
			case own:
				e.places[joinKey(key, name.Value)] = &value{Line: name.Line}
				e.mistake(joinKey(key, name.Value), "is already given on line %d", first.Line)
			}
		}
	}
	return all
}
