package config

import (
	"cmp"
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"edgebridge/internal/base/textfile"
	"edgebridge/point"
)

const maxFileBytes = 4 << 20

// Sources are where a configuration comes from. Later ones override earlier ones.
type Sources struct {
	// File is the path of a YAML or JSON file, or empty.
	File string
	// Text stands in for a file if File is empty.
	Text string
	// Environment holds NAME=value pairs, for ${NAME} and EDGEBRIDGE_ overrides.
	Environment []string
	// Devices are further devices, each as NAME=PROTOCOL:LINK.
	Devices []string
	// URLs replace mqtt.url.
	URLs []string
	// DevicesOptional allows a configuration without the key "devices".
	DevicesOptional bool
	// DevicesUnused overlooks mistakes in the devices, for a caller that runs none.
	DevicesUnused bool
}

// Mistake is one thing wrong with a configuration.
type Mistake struct {
	// Source is a file's path, a variable's name or a flag.
	Source string
	// Line is 0 unless the source is a file.
	Line    int
	Key     string
	Message string
}

func (m Mistake) String() string {
	source := m.Source
	if m.Line > 0 {
		source += ":" + strconv.Itoa(m.Line)
	}
	return strings.Join(slices.DeleteFunc([]string{source, m.Key, m.Message}, func(part string) bool { return part == "" }), ": ")
}

// Mistakes is the error of [Load]: all that is wrong, in file order.
type Mistakes []Mistake

func (m Mistakes) Error() string {
	lines := make([]string, len(m))
	for i, mistake := range m {
		lines[i] = mistake.String()
	}
	return strings.Join(lines, "\n")
}

// Load reads, defaults and validates a configuration. Any error is [Mistakes].
func Load(sources Sources, protocols []point.Protocol) (*Config, error) {
	l := &loader{
		file: sources.File, protocols: protocols, environment: map[string]string{},
		places: map[string]*value{},
	}
	for _, pair := range sources.Environment {
		name, value, _ := strings.Cut(pair, "=")
		l.environment[name] = value
	}
	text := sources.Text
	if l.file != "" {
		var err error
		if text, err = textfile.ReadMarked(l.file, maxFileBytes); err != nil {
			return nil, Mistakes{{Message: err.Error()}}
		}
		l.folder, _ = filepath.Abs(filepath.Dir(l.file))
	}
	file, mistake := parse(text)
	if line := legacyLine(text, file); line > 0 {
		return nil, Mistakes{{Source: l.file, Message: textfile.LegacyError(line).Error()}}
	} else if mistake != nil {
		mistake.Source = l.file
		return nil, Mistakes{*mistake}
	}
	root := l.merge(file, text, sources)
	if root == nil {
		return nil, l.mistakes
	}

	config := defaults(l.environment)
	l.decode(root, reflect.ValueOf(config).Elem(), "", "")
	if config.Devices == nil && !sources.DevicesOptional {
		l.mistake("devices", "is missing; list at least one device with name, protocol and link, or write devices: []")
	}
	l.validate(config)
	if sources.DevicesUnused && len(l.mistakes) < maxMistakes {
		l.mistakes = slices.DeleteFunc(l.mistakes, func(m Mistake) bool { return m.Key == "devices" || strings.HasPrefix(m.Key, "devices[") })
	}
	if len(l.mistakes) > 0 {
		slices.SortStableFunc(l.mistakes, func(a, b Mistake) int { return cmp.Compare(a.Line, b.Line) })
		return nil, l.mistakes
	}
	return config, nil
}

// loader holds what one Load has learnt so far.
type loader struct {
	file, folder string
	protocols    []point.Protocol
	environment  map[string]string
	places       map[string]*value // by key, to say where a mistake is
	secrets      []point.Secret
	mistakes     Mistakes
}

const maxMistakes = 100

// mistake records the first thing wrong with a key; later ones follow from it.
func (l *loader) mistake(key, format string, args ...any) {
	if len(l.mistakes) >= maxMistakes || slices.ContainsFunc(l.mistakes, func(m Mistake) bool {
		return key != "" && m.Key != "" && (m.Key == key || strings.HasPrefix(key, m.Key+".") || m.Key == key+fileSuffix)
	}) {
		return
	}
	mistake := Mistake{Source: l.file, Key: key, Message: fmt.Sprintf(format, args...)}
	// A key that is missing is reported at the nearest one around it.
	for at := key; at != ""; at = at[:max(strings.LastIndexAny(at, ".["), 0)] {
		if node := l.places[at]; node != nil {
			mistake.Source, mistake.Line = cmp.Or(node.Source, l.file), node.Line
			break
		}
	}
	l.mistakes = append(l.mistakes, mistake)
}
