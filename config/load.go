package config

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"sort"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"edgebridge/internal/textfile"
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
		origins: map[*yaml.Node]string{}, nodes: map[string]*yaml.Node{},
	}
	for _, pair := range sources.Environment {
		name, value, _ := strings.Cut(pair, "=")
		l.environment[name] = value
	}
	text := sources.Text
	if l.file != "" {
		var err error
		if text, err = textfile.Read(l.file, maxFileBytes); err != nil {
			return nil, Mistakes{{Message: err.Error()}}
		}
		l.folder, _ = filepath.Abs(filepath.Dir(l.file))
	}
	root, mistake := parse(text)
	if mistake != nil {
		mistake.Source = l.file
		return nil, Mistakes{*mistake}
	}
	l.addDeviceFlags(root, sources.Devices)
	l.overrideFromEnvironment(root, text)
	if len(sources.URLs) > 0 {
		l.override(root, []string{"mqtt", "url"}, strings.Join(sources.URLs, ","), "--mqtt")
	}

	config := defaults(l.environment)
	l.decode(root, reflect.ValueOf(config).Elem(), "", "")
	if config.Devices == nil && !sources.DevicesOptional {
		l.mistake("devices", "is missing; list at least one device with name, protocol and link, or write devices: []")
	}
	l.validate(config)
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
	origins      map[*yaml.Node]string // nodes that are not from the file
	nodes        map[string]*yaml.Node // by key, to say where a mistake is
	visited      int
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
		if node := l.nodes[at]; node != nil {
			mistake.Source, mistake.Line = cmp.Or(l.origins[node], l.file), node.Line
			break
		}
	}
	l.mistakes = append(l.mistakes, mistake)
}

var (
	syntaxLine = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)
	oddIndent  = regexp.MustCompile(`(?m)^ *[\t\x{a0}][ \t\x{a0}]*[^\s#]`)
)

func parse(text string) (*yaml.Node, *Mistake) {
	trimmed := strings.TrimSpace(text)
	if at := oddIndent.FindStringIndex(text); at != nil && !strings.HasPrefix(trimmed, "{") {
		return nil, &Mistake{Line: lineAt(text, at[0]), Message: "is indented with a tab or a no-break space; use plain spaces"}
	}
	if strings.HasPrefix(trimmed, "{") {
		text = jsonAsYAML(text)
	}
	decoder := yaml.NewDecoder(strings.NewReader(text))
	var root *yaml.Node
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		switch {
		case errors.Is(err, io.EOF):
			return cmp.Or(root, &yaml.Node{Kind: yaml.MappingNode}), nil
		case err != nil:
			return nil, syntaxMistake(err, text)
		case len(document.Content) == 0 || isNull(document.Content[0]):
		case root != nil:
			return nil, &Mistake{Line: document.Line, Message: "starts a second YAML document; remove the --- line"}
		case document.Content[0].Kind != yaml.MappingNode:
			return nil, &Mistake{Line: document.Content[0].Line, Message: `expected keys such as "devices:"`}
		default:
			root = document.Content[0]
		}
	}
}

var jsonEscape = regexp.MustCompile(`\\u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2}|\\.|\t`)

// jsonAsYAML rewrites the little that is valid in JSON but not to the YAML parser.
func jsonAsYAML(text string) string {
	return jsonEscape.ReplaceAllStringFunc(text, func(found string) string {
		switch {
		case found == "\t":
			return " "
		case found == `\/`:
			return "/"
		case len(found) == len(`\ud83d\ude00`):
			high, _ := strconv.ParseUint(found[2:6], 16, 16)
			low, _ := strconv.ParseUint(found[8:], 16, 16)
			return string(rune(0x10000 + (high-0xd800)<<10 + (low - 0xdc00)))
		default:
			return found
		}
	})
}

// pasted are what comes along when a configuration is copied from a page or a chat.
var pasted = []struct {
	pattern *regexp.Regexp
	message string
}{
	{regexp.MustCompile("(?m)^```"), "is a Markdown code fence; remove it"},
	{regexp.MustCompile(`(?m)^[ \t]*//`), "is a // comment; comments start with #"},
	{regexp.MustCompile(`:\x{a0}`), "has a no-break space after the colon; use a plain one"},
}

// firstBadLine finds the line at which the text starts to fail with this error.
// The parser itself names the line on which the surrounding block began.
func firstBadLine(text string, failure error) int {
	if strings.Contains(failure.Error(), "expected ','") || strings.Contains(failure.Error(), "end of stream") {
		return 0 // an unclosed bracket or quote is best shown where it opens
	}
	lines := slices.Collect(strings.Lines(text))
	if at := sort.Search(len(lines), func(last int) bool {
		err := yaml.Unmarshal([]byte(strings.Join(lines[:last+1], "")), new(yaml.Node))
		return err != nil && err.Error() == failure.Error()
	}); at < len(lines) {
		return at + 1
	}
	return 0
}

func lineAt(text string, offset int) int { return strings.Count(text[:offset], "\n") + 1 }

func syntaxMistake(err error, text string) *Mistake {
	for _, cause := range pasted {
		if at := cause.pattern.FindStringIndex(text); at != nil {
			return &Mistake{Line: lineAt(text, at[0]), Message: cause.message}
		}
	}
	mistake := &Mistake{Message: err.Error()}
	if match := syntaxLine.FindStringSubmatch(mistake.Message); match != nil {
		mistake.Line, _ = strconv.Atoi(match[1])
		mistake.Line, mistake.Message = max(mistake.Line, firstBadLine(text, err)), mistake.Message[len(match[0]):]
	}
	// The parser's own words would repeat what may be a password.
	if strings.Contains(mistake.Message, "unknown anchor") {
		mistake.Message = "a value starts with *"
	}
	mistake.Message = "is not valid YAML (" + mistake.Message + "); check the indentation, and put quotes round values with special characters"
	return mistake
}
