package config

import (
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Flags and variables are written into the parsed file, so that one decoder
// checks them all.

const environmentPrefix = "EDGEBRIDGE_"

func (l *loader) newNode(kind yaml.Kind, value, origin string) *yaml.Node {
	node := &yaml.Node{Kind: kind, Value: value}
	if kind == yaml.ScalarNode {
		node.Tag = "!!str"
	}
	l.origins[node] = origin
	return node
}

var deviceFlag = regexp.MustCompile(`^([^=]+)=([A-Za-z0-9]+):(.+)$`)

func (l *loader) addDeviceFlags(root *yaml.Node, flags []string) {
	for _, flag := range flags {
		origin := "--device " + flag
		parts := deviceFlag.FindStringSubmatch(flag)
		if parts == nil {
			l.mistakes = append(l.mistakes, Mistake{Source: origin, Message: "expected NAME=PROTOCOL:LINK, such as solar=thingset:/dev/ttyUSB0"})
			l.child(root, "devices", yaml.SequenceNode, origin)
			continue
		}
		device := l.newNode(yaml.MappingNode, "", origin)
		for i, key := range []string{"name", "protocol", "link"} {
			l.override(device, []string{key}, parts[i+1], origin)
		}
		if list := l.child(root, "devices", yaml.SequenceNode, origin); list.Kind == yaml.SequenceNode {
			list.Content = append(list.Content, device)
		}
	}
}

func (l *loader) overrideFromEnvironment(root *yaml.Node, text string) {
	topKeys := keysOf(reflect.TypeFor[Config]())
	for _, name := range slices.Sorted(maps.Keys(l.environment)) {
		rest, ours := strings.CutPrefix(name, environmentPrefix)
		keys := strings.Split(strings.ToLower(rest), "__")
		// Container platforms set variables such as EDGEBRIDGE_PORT of their own.
		if ours && (len(keys) > 1 || slices.Contains(topKeys, keys[0])) {
			l.override(root, keys, l.environment[name], name)
		} else if meant := withTwoUnderscores(keys[0]); ours && meant != "" && !strings.Contains(text, "${"+name+"}") {
			l.mistakes = append(l.mistakes, Mistake{Source: name, Message: "levels are separated by two underscores; write " + meant})
		}
	}
}

// withTwoUnderscores returns the variable for a key such as mqtt.url, if name spells one as mqtt_url.
func withTwoUnderscores(name string) string {
	section, key, _ := strings.Cut(name, "_")
	for field := range reflect.TypeFor[Config]().Fields() {
		if keyOf(field) == section && field.Type.Kind() == reflect.Struct && slices.Contains(keysOf(field.Type), key) {
			return environmentPrefix + strings.ToUpper(section+"__"+key)
		}
	}
	return ""
}

// override sets the value at keys. In a list, a key is an index or an entry's name.
func (l *loader) override(node *yaml.Node, keys []string, value, origin string) {
	last := len(keys) - 1
	for _, key := range keys[:last] {
		if node = l.child(node, key, yaml.MappingNode, origin); node == nil {
			break
		}
	}
	if node == nil || node.Kind != yaml.MappingNode {
		l.mistakes = append(l.mistakes, Mistake{Source: origin, Message: "names no key of the configuration"})
		return
	}
	// A secret and its file are two ways to give one value.
	stem := strings.TrimSuffix(keys[last], fileSuffix)
	for i := len(node.Content) - 2; i >= 0; i -= 2 {
		if strings.TrimSuffix(normalKey(node.Content[i].Value), fileSuffix) == stem {
			node.Content = slices.Delete(node.Content, i, i+2)
		}
	}
	node.Content = append(node.Content, l.newNode(yaml.ScalarNode, keys[last], origin), l.newNode(yaml.ScalarNode, value, origin))
}

// child finds a mapping's value, creating it if need be, or a list's entry.
func (l *loader) child(node *yaml.Node, key string, kind yaml.Kind, origin string) *yaml.Node {
	if node.Kind == yaml.SequenceNode {
		for i, entry := range node.Content {
			if name := valueOf(entry, "name"); key == strconv.Itoa(i) || name != nil && normalKey(name.Value) == key {
				return entry
			}
		}
	}
	if node.Kind != yaml.MappingNode {
		return nil
	}
	created := l.newNode(kind, "", origin)
	for i := 0; i+1 < len(node.Content); i += 2 {
		if normalKey(node.Content[i].Value) != key {
			continue
		}
		if shared := node.Content[i+1].Alias; shared != nil {
			private := *shared
			private.Content = slices.Clone(shared.Content)
			node.Content[i+1] = &private
		} else if isNull(node.Content[i+1]) {
			node.Content[i+1] = created
		}
		return node.Content[i+1]
	}
	node.Content = append(node.Content, l.newNode(yaml.ScalarNode, key, origin), created)
	return created
}

func valueOf(mapping *yaml.Node, key string) *yaml.Node {
	for i := 0; mapping.Kind == yaml.MappingNode && i+1 < len(mapping.Content); i += 2 {
		if normalKey(mapping.Content[i].Value) == key {
			return mapping.Content[i+1]
		}
	}
	return nil
}

var variable = regexp.MustCompile(`\$?\$\{[A-Za-z_][A-Za-z0-9_]*\}`)

// expand replaces ${NAME} in a value of the file. $${NAME} stands for the text itself.
func (l *loader) expand(node *yaml.Node, key string) string {
	if l.origins[node] != "" {
		return node.Value
	}
	return variable.ReplaceAllStringFunc(node.Value, func(found string) string {
		if strings.HasPrefix(found, "$$") {
			return found[1:]
		}
		value, set := l.environment[found[2:len(found)-1]]
		if !set {
			l.mistake(key, "the environment variable %s is not set", found)
		}
		return value
	})
}
