package config

import (
	"encoding"
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"edgebridge/internal/base/suggest"
	"edgebridge/internal/base/textfile"
	"edgebridge/point"
)

// The decoder works from the text of each YAML node and the Go type that it is
// meant for. So a password such as 0123 or yes stays as typed, and each mistake
// has its line.

const (
	fileSuffix     = "_file"
	maxSecretBytes = 64 << 10
	// maxNodes stops aliases that expand without end.
	maxNodes = 500_000
)

var secretType = reflect.TypeFor[point.Secret]()

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }

func normalKey(key string) string {
	return strings.ReplaceAll(strings.ToLower(strings.TrimSpace(key)), "-", "_")
}

func joinKey(parent, name string) string { return strings.TrimPrefix(parent+"."+name, ".") }

func keyOf(field reflect.StructField) string {
	name, _, _ := strings.Cut(field.Tag.Get("yaml"), ",")
	return name
}

func keysOf(structType reflect.Type) []string {
	var keys []string
	for field := range structType.Fields() {
		if key := keyOf(field); key != "" {
			keys = append(keys, key)
			if field.Type == secretType {
				keys = append(keys, key+fileSuffix)
			}
		}
	}
	return keys
}

// resolve follows an alias. It returns nil once too many nodes have been seen.
func (l *loader) resolve(node *yaml.Node, key string) *yaml.Node {
	if l.visited++; l.visited > maxNodes {
		if l.visited == maxNodes+1 {
			l.mistake(key, "the configuration expands to more than %d values", maxNodes)
		}
		return nil
	}
	if node.Alias != nil {
		return node.Alias
	}
	return node
}

func (l *loader) decode(node *yaml.Node, target reflect.Value, key string, tag reflect.StructTag) {
	if l.nodes[key] == nil {
		l.nodes[key] = node
	}
	if node = l.resolve(node, key); node == nil {
		return
	}
	_, readsText := reflect.TypeAssert[encoding.TextUnmarshaler](target.Addr())
	switch kind := target.Kind(); {
	case target.Type() == secretType:
		l.decodeSecret(node, target, key)
	case isNull(node):
		// An empty limit or access level must not quietly become the default.
		if kind != reflect.Struct && kind != reflect.Map && kind != reflect.Slice && (kind != reflect.String || tag.Get("oneof") != "") && !isSection(target.Type()) {
			l.mistake(key, "has no value; give one, or remove the key")
		}
	case kind == reflect.Pointer:
		if target.IsNil() {
			target.Set(reflect.New(target.Type().Elem()))
		}
		l.decode(node, target.Elem(), key, tag)
	case target.Type() == reflect.TypeFor[Device]():
		l.decodeDevice(node, target.Addr().Interface().(*Device), key)
	case kind == reflect.Struct && !readsText:
		l.decodeFields(l.entries(node, key), target, key)
	case kind == reflect.Map && !readsText:
		l.decodeMap(node, target, key, tag)
	case kind == reflect.Slice && !readsText:
		l.decodeList(node, target, key, tag)
	case node.Kind != yaml.ScalarNode:
		l.mistake(key, "expected a single value; put quotes round one that starts with [ or {")
	default:
		text := strings.TrimSpace(l.expand(node, key))
		if tag.Get("path") != "" {
			text = l.path(text)
		}
		if err := setScalar(target, text, tag.Get("oneof")); err != nil {
			l.mistake(key, "%v", err)
		}
	}
}

func isSection(t reflect.Type) bool {
	return t.Kind() == reflect.Pointer && t.Elem().Kind() == reflect.Struct
}

func (l *loader) path(text string) string {
	if text == "" || filepath.IsAbs(text) {
		return text
	}
	if rest, inHome := strings.CutPrefix(text, "~/"); inHome && l.environment["HOME"] != "" {
		return filepath.Join(l.environment["HOME"], rest)
	}
	return filepath.Join(l.folder, text)
}

type entry struct{ name, value *yaml.Node }

// entries lists a mapping's own keys, then those that it merges in with "<<".
func (l *loader) entries(node *yaml.Node, key string) []entry {
	if node.Kind != yaml.MappingNode {
		l.mistake(key, "expected keys with values below it; a colon needs a space after it")
		return nil
	}
	var all []entry
	seen := map[string]*yaml.Node{}
	for queue := []*yaml.Node{node}; len(queue) > 0; queue = queue[1:] {
		mapping := l.resolve(queue[0], key)
		if mapping == nil {
			break
		}
		if mapping.Kind == yaml.SequenceNode {
			queue = append(queue, mapping.Content...)
			continue
		}
		l.visited += len(mapping.Content)
		own := len(seen) == 0 && mapping == node
		for i := 0; i+1 < len(mapping.Content); i += 2 {
			name, value := mapping.Content[i], mapping.Content[i+1]
			switch first := seen[normalKey(name.Value)]; {
			case name.Tag == "!!merge":
				queue = append(queue, value)
			case first == nil:
				seen[normalKey(name.Value)] = name
				all = append(all, entry{name, value})
			case own:
				l.nodes[joinKey(key, name.Value)] = name
				l.mistake(joinKey(key, name.Value), "is already given on line %d", first.Line)
			}
		}
	}
	return all
}

func (l *loader) decodeFields(entries []entry, target reflect.Value, parent string) {
	fields := map[string]reflect.StructField{}
	for field := range target.Type().Fields() {
		if key := keyOf(field); key != "" {
			fields[key] = field
		}
	}
	given := func(name string) bool {
		return slices.ContainsFunc(entries, func(e entry) bool { return normalKey(e.name.Value) == name && !isNull(e.value) })
	}
	for _, entry := range entries {
		name := normalKey(entry.name.Value)
		// In {password:abc} the whole is one key, and its end may be a secret.
		name, _, glued := strings.Cut(name, ":")
		key, stem := joinKey(parent, name), strings.TrimSuffix(name, fileSuffix)
		l.nodes[key] = entry.name
		field, known := fields[name]
		switch {
		case glued:
			l.mistake(key, "the colon needs a space after it")
		case known:
			l.decode(entry.value, target.FieldByIndex(field.Index), key, field.Tag)
		case fields[stem].Type == secretType && given(stem) && given(name):
			l.mistake(key, "give either %s or %s, not both", stem, name)
		case fields[stem].Type == secretType:
			l.decodeSecretFile(entry.value, target.FieldByIndex(fields[stem].Index), key)
		case parent == "" && strings.HasPrefix(name, "x_"): // a place for YAML anchors
		default:
			l.mistake(key, "unknown key%s", hintOrList(name, keysOf(target.Type())))
		}
	}
}

func hintOrList(typed string, known []string) string {
	if hint := suggest.Hint(typed, known); hint != "" || len(known) == 0 {
		return hint
	}
	return "; expected one of " + strings.Join(known, ", ")
}

func (l *loader) decodeMap(node *yaml.Node, target reflect.Value, parent string, tag reflect.StructTag) {
	target.Set(reflect.MakeMap(target.Type()))
	for _, entry := range l.entries(node, parent) {
		key := joinKey(parent, entry.name.Value)
		name, value := reflect.New(target.Type().Key()).Elem(), reflect.New(target.Type().Elem()).Elem()
		l.decode(entry.name, name, key, "")
		l.decode(entry.value, value, key, tag)
		if target.MapIndex(name).IsValid() {
			l.mistake(key, "is given twice")
		}
		target.SetMapIndex(name, value)
	}
}

func (l *loader) decodeList(node *yaml.Node, target reflect.Value, key string, tag reflect.StructTag) {
	items := node.Content
	switch origin := l.origins[node]; {
	case node.Kind == yaml.MappingNode:
		l.mistake(key, `expected a list; start each entry with "- "`)
		return
	case node.Kind == yaml.ScalarNode && origin != "":
		for item := range strings.SplitSeq(node.Value, ",") {
			items = append(items, l.newNode(yaml.ScalarNode, item, origin))
		}
	case node.Kind == yaml.ScalarNode:
		items = []*yaml.Node{node}
	}
	target.Set(reflect.MakeSlice(target.Type(), len(items), len(items)))
	for i, item := range items {
		itemKey := fmt.Sprintf("%s[%d]", key, i)
		l.decode(item, target.Index(i), itemKey, tag)
		if isNull(item) {
			l.mistake(itemKey, "is empty")
		}
	}
}

func (l *loader) decodeSecret(node *yaml.Node, target reflect.Value, key string) {
	// Unquoted, !abc is a YAML tag and &abc an anchor: part of the secret would vanish.
	tagged := node.Style&yaml.TaggedStyle != 0 && node.Tag != "!!str"
	if node.Kind != yaml.ScalarNode || tagged || node.Anchor != "" && node.Value == "" {
		l.mistake(key, "starts with a character that is special in YAML; put the value in single quotes")
	} else if node.Value != "" {
		l.setSecret(target, l.expand(node, key))
	}
}

func (l *loader) decodeSecretFile(node *yaml.Node, target reflect.Value, key string) {
	var path string
	if l.decode(node, reflect.ValueOf(&path).Elem(), key, `path:"true"`); path == "" {
		return
	}
	text, err := textfile.Read(path, maxSecretBytes)
	switch text = strings.TrimRight(text, "\n"); {
	case err != nil:
		l.mistake(key, "%v", err)
	case text == "":
		l.mistake(key, "%s is empty", path)
	case strings.Contains(text, "\n"):
		l.mistake(key, "%s has more than one line; it should hold the secret alone", path)
	default:
		l.setSecret(target, text)
	}
}

func (l *loader) setSecret(target reflect.Value, text string) {
	target.SetString(text)
	l.secrets = append(l.secrets, point.Secret(text))
}

// decodeDevice reads the options last, because their type depends on the protocol.
func (l *loader) decodeDevice(node *yaml.Node, device *Device, key string) {
	*device = defaultDevice()
	entries := l.entries(node, key)
	var options entry
	if at := slices.IndexFunc(entries, func(e entry) bool { return normalKey(e.name.Value) == "options" }); at >= 0 {
		options = entries[at]
		entries = slices.Delete(entries, at, at+1)
	}
	l.decodeFields(entries, reflect.ValueOf(device).Elem(), key)
	device.Protocol = strings.ToLower(device.Protocol)
	protocol, known := l.protocol(device.Protocol)
	if !known {
		return
	}
	device.Options = protocol.NewOptions()
	if options.name != nil {
		l.secrets, l.nodes[key+".options"] = nil, options.name
		l.decode(options.value, reflect.ValueOf(device.Options).Elem(), key+".options", "")
		device.secrets = l.secrets
	}
}

func (l *loader) protocol(name string) (point.Protocol, bool) {
	at := slices.IndexFunc(l.protocols, func(p point.Protocol) bool { return p.Name == name })
	if at < 0 {
		return point.Protocol{}, false
	}
	return l.protocols[at], true
}
