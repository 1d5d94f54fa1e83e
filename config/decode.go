package config

import (
	"encoding"
	"fmt"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"edgebridge/internal/base/suggest"
	"edgebridge/internal/base/textfile"
	"edgebridge/point"
)

// The decoder works from the text of each value and the Go type that it is
// meant for. So a password such as 0123 or yes stays as typed, and each mistake
// has its line.

const (
	fileSuffix     = "_file"
	maxSecretBytes = 64 << 10
)

var secretType = reflect.TypeFor[point.Secret]()

// isAnchorKey reports whether a top-level key is only a place for YAML anchors.
func isAnchorKey(key string) bool { return strings.HasPrefix(normalKey(key), "x_") }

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

func (l *loader) decode(node *value, target reflect.Value, key string, tag reflect.StructTag) {
	if l.places[key] == nil {
		l.places[key] = node
	}
	_, readsText := reflect.TypeAssert[encoding.TextUnmarshaler](target.Addr())
	switch kind := target.Kind(); {
	case target.Type() == secretType:
		l.decodeSecret(node, target, key)
	case node.Null:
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
		text := strings.TrimSpace(l.substitute(node, key))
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

func (l *loader) entries(node *value, key string) []*value {
	if node.Kind != yaml.MappingNode {
		l.mistake(key, "expected keys with values below it; a colon needs a space after it")
		return nil
	}
	return node.children
}

var variable = regexp.MustCompile(`\$?\$\{[A-Za-z_][A-Za-z0-9_]*\}`)

// substitute replaces ${NAME} in a value of the file. $${NAME} stands for the text itself.
func (l *loader) substitute(node *value, key string) string {
	if node.Source != "" {
		return node.Text
	}
	return variable.ReplaceAllStringFunc(node.Text, func(found string) string {
		if strings.HasPrefix(found, "$$") {
			return found[1:]
		}
		text, set := l.environment[found[2:len(found)-1]]
		if !set {
			l.mistake(key, "the environment variable %s is not set", found)
		}
		return text
	})
}

func (l *loader) decodeFields(entries []*value, target reflect.Value, parent string) {
	fields := map[string]reflect.StructField{}
	for field := range target.Type().Fields() {
		if key := keyOf(field); key != "" {
			fields[key] = field
		}
	}
	given := func(name string) bool {
		return slices.ContainsFunc(entries, func(e *value) bool { return normalKey(e.Name) == name && !e.Null })
	}
	for _, entry := range entries {
		name := normalKey(entry.Name)
		// In {password:abc} the whole is one key, and its end may be a secret.
		name, _, glued := strings.Cut(name, ":")
		key, stem := joinKey(parent, name), strings.TrimSuffix(name, fileSuffix)
		l.places[key] = entry
		field, known := fields[name]
		switch {
		case glued:
			l.mistake(key, "the colon needs a space after it")
		case known:
			l.decode(entry, target.FieldByIndex(field.Index), key, field.Tag)
		case fields[stem].Type == secretType && given(stem) && given(name):
			l.mistake(key, "give either %s or %s, not both", stem, name)
		case fields[stem].Type == secretType:
			l.decodeSecretFile(entry, target.FieldByIndex(fields[stem].Index), key)
		case parent == "" && isAnchorKey(name):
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

func (l *loader) decodeMap(node *value, target reflect.Value, parent string, tag reflect.StructTag) {
	target.Set(reflect.MakeMap(target.Type()))
	for _, entry := range l.entries(node, parent) {
		key := joinKey(parent, entry.Name)
		name, element := reflect.New(target.Type().Key()).Elem(), reflect.New(target.Type().Elem()).Elem()
		l.decode(&value{Kind: yaml.ScalarNode, Text: entry.Name, Source: entry.Source, Line: entry.Line}, name, key, "")
		l.decode(entry, element, key, tag)
		if target.MapIndex(name).IsValid() {
			l.mistake(key, "is given twice")
		}
		target.SetMapIndex(name, element)
	}
}

func (l *loader) decodeList(node *value, target reflect.Value, key string, tag reflect.StructTag) {
	items := node.children
	switch {
	case node.Kind == yaml.MappingNode:
		l.mistake(key, `expected a list; start each entry with "- "`)
		return
	case node.Kind == yaml.ScalarNode && node.Source != "":
		for item := range strings.SplitSeq(node.Text, ",") {
			items = append(items, &value{Kind: yaml.ScalarNode, Text: item, Source: node.Source})
		}
	case node.Kind == yaml.ScalarNode:
		items = []*value{node}
	}
	target.Set(reflect.MakeSlice(target.Type(), len(items), len(items)))
	for i, item := range items {
		itemKey := fmt.Sprintf("%s[%d]", key, i)
		l.decode(item, target.Index(i), itemKey, tag)
		if item.Null {
			l.mistake(itemKey, "is empty")
		}
	}
}

func (l *loader) decodeSecret(node *value, target reflect.Value, key string) {
	// Unquoted, !abc is a YAML tag and &abc an anchor: part of the secret would vanish.
	if node.Kind != yaml.ScalarNode || node.Eaten {
		l.mistake(key, "starts with a character that is special in YAML; put the value in single quotes")
	} else if node.Text != "" {
		l.setSecret(target, l.substitute(node, key))
	}
}

func (l *loader) decodeSecretFile(node *value, target reflect.Value, key string) {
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
func (l *loader) decodeDevice(node *value, device *Device, key string) {
	*device = defaultDevice()
	entries := l.entries(node, key)
	var options *value
	if at := slices.IndexFunc(entries, func(e *value) bool { return normalKey(e.Name) == "options" }); at >= 0 {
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
	if options != nil {
		l.secrets, l.places[key+".options"] = nil, options
		l.decode(options, reflect.ValueOf(device.Options).Elem(), key+".options", "")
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
