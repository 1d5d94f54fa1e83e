package config

import (
	"errors"
	"maps"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/knadh/koanf/v2"
	"go.yaml.in/yaml/v3"
)

const environmentPrefix = "EDGEBRIDGE_"

// layers is the file with flags and variables laid over it, so that one decoder checks them all.
type layers struct {
	*loader
	merged *koanf.Koanf
}

// layer is a [koanf.Provider].
type layer branch

func (l layer) Read() (branch, error)    { return l, nil }
func (layer) ReadBytes() ([]byte, error) { return nil, errors.ErrUnsupported }

// merge returns the configuration from all its sources, or nil if the file is too big.
func (l *loader) merge(file *yaml.Node, text string, sources Sources) *value {
	files := expander{loader: l}
	root, _ := files.expand(file, value{}, "", 0).(branch)
	if files.tooBig {
		return nil
	}
	all := layers{l, koanf.New(delimiter)}
	all.add(root, l.file)
	for _, flag := range sources.Devices {
		all.addDevice(flag)
	}
	all.addEnvironment(text)
	if len(sources.URLs) > 0 {
		all.set([]string{"mqtt", "url"}, strings.Join(sources.URLs, ","), "--mqtt")
	}
	return treeOf(all.merged.Raw())
}

func (l layers) add(content branch, source string) {
	if err := l.merged.Load(layer(content), nil); err != nil {
		l.refuse(source, err.Error())
	}
}

func (l layers) refuse(source, message string) {
	l.mistakes = append(l.mistakes, Mistake{Source: source, Message: message})
}

// at returns the value at a path, without what is below it. Its Kind is 0 if there is none.
func (l layers) at(path ...string) value {
	key := strings.Join(path, delimiter)
	if l.merged.Exists(key + delimiter + selfKey) {
		key += delimiter + selfKey
	}
	found, _ := l.merged.Get(key).(value)
	return found
}

func (l layers) length(list ...string) (n int) {
	for l.merged.Exists(strings.Join(list, delimiter) + delimiter + strconv.Itoa(n)) {
		n++
	}
	return n
}

func given(kind yaml.Kind, name, text, source string) value {
	return value{Kind: kind, Name: name, Text: text, Source: source, Order: math.MaxInt}
}

var deviceFlag = regexp.MustCompile(`^([^=]+)=([A-Za-z0-9]+):(.+)$`)

func (l layers) addDevice(flag string) {
	source, list := "--device "+flag, branch{}
	if existing := l.at("devices"); existing.Kind == 0 || existing.Null {
		list[selfKey] = given(yaml.SequenceNode, "devices", "", source)
	} else if existing.Kind != yaml.SequenceNode {
		return // the decoder reports the file's mistake
	}
	if parts := deviceFlag.FindStringSubmatch(flag); parts == nil {
		l.refuse(source, "expected NAME=PROTOCOL:LINK, such as solar=thingset:/dev/ttyUSB0")
	} else {
		index := l.length("devices")
		device := branch{selfKey: value{Kind: yaml.MappingNode, Source: source, Order: index}}
		for i, key := range []string{"name", "protocol", "link"} {
			device[key] = given(yaml.ScalarNode, key, parts[i+1], source)
		}
		list[strconv.Itoa(index)] = device
	}
	l.add(branch{"devices": list}, source)
}

func (l layers) addEnvironment(text string) {
	topKeys := keysOf(reflect.TypeFor[Config]())
	for _, name := range slices.Sorted(maps.Keys(l.environment)) {
		rest, ours := strings.CutPrefix(name, environmentPrefix)
		keys := strings.Split(strings.ToLower(rest), "__")
		// Container platforms set variables such as EDGEBRIDGE_PORT of their own.
		if ours && (len(keys) > 1 || slices.Contains(topKeys, keys[0])) {
			l.set(keys, l.environment[name], name)
		} else if meant := withTwoUnderscores(keys[0]); ours && meant != "" && !strings.Contains(text, "${"+name+"}") {
			l.refuse(name, "levels are separated by two underscores; write "+meant)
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

// set adds a layer of one scalar. In a list, a key is an index or an entry's name.
func (l layers) set(keys []string, text, source string) {
	const noSuchKey = "names no key of the configuration"
	root := branch{}
	parent, kind, path := root, yaml.MappingNode, []string(nil)
	for _, name := range keys[:len(keys)-1] {
		key := branchKey(name)
		if kind == yaml.SequenceNode {
			switch found := l.entriesCalled(name, path); len(found) {
			case 1:
				key = found[0]
			case 0:
				l.refuse(source, noSuchKey)
				return
			default:
				l.refuse(source, "fits more than one entry of the list, by name or by index; rename one")
				return
			}
		}
		child := branch{}
		parent[key], path = child, append(path, key)
		existing := l.at(path...)
		if existing.Kind == 0 || existing.Null {
			existing = given(yaml.MappingNode, name, "", source)
			child[selfKey] = existing
		}
		if parent, kind = child, existing.Kind; kind == yaml.ScalarNode {
			break
		}
	}
	if kind != yaml.MappingNode || slices.Contains(keys, "") {
		l.refuse(source, noSuchKey)
		return
	}
	name := keys[len(keys)-1]
	scalar := given(yaml.ScalarNode, name, text, source)
	if existing := l.at(append(path, branchKey(name))...); existing.Kind != 0 {
		scalar.Name = existing.Name // a variable cannot spell the case of a map's key
	}
	// A secret and its file are two ways to give one value.
	stem := strings.Join(append(path, branchKey(strings.TrimSuffix(name, fileSuffix))), delimiter)
	if stem != "" {
		l.merged.Delete(stem)
		l.merged.Delete(stem + fileSuffix)
	}
	parent[branchKey(name)] = scalar
	l.add(root, source)
}

// entriesCalled returns the indices of the entries that have this name or index.
func (l layers) entriesCalled(name string, list []string) (found []string) {
	for i := range l.length(list...) {
		index := strconv.Itoa(i)
		if own := l.at(append(slices.Clip(list), index, "name")...); name == index || own.Kind != 0 && normalKey(own.Text) == normalKey(name) {
			found = append(found, index)
		}
	}
	return found
}
