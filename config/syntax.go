package config

import (
	"cmp"
	"errors"
	"io"
	"regexp"
	"slices"
	"sort"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"edgebridge/internal/base/textfile"
)

var (
	syntaxLine = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)
	oddIndent  = regexp.MustCompile(`(?m)^ *[\t\x{a0}][ \t\x{a0}]*[^\s#]`)
)

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }

// legacyLine returns the first line with a byte of a legacy encoding outside a
// comment, or 0. root is nil if the text could not be parsed.
func legacyLine(text string, root *yaml.Node) int {
	if !strings.Contains(text, textfile.Undecoded) {
		return 0
	}
	// Only the parser knows whether a # starts a comment.
	inValue, number := firstUndecodedValue(root), 0
	for line := range strings.Lines(text) {
		before, _, found := strings.Cut(line, textfile.Undecoded)
		if number++; found && (!strings.Contains(before, "#") || inValue != nil && number >= inValue.Line) {
			return number
		}
	}
	return 0
}

func firstUndecodedValue(node *yaml.Node) *yaml.Node {
	if node == nil || strings.Contains(node.Value, textfile.Undecoded) {
		return node
	}
	for _, child := range node.Content {
		if found := firstUndecodedValue(child); found != nil {
			return found
		}
	}
	return nil
}

func parse(text string) (*yaml.Node, *Mistake) {
	return parseAs(text, yaml.MappingNode, `expected keys such as "devices:"`)
}

// parseAs is like parse for a document of any one kind.
func parseAs(text string, kind yaml.Kind, otherKind string) (*yaml.Node, *Mistake) {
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
			return cmp.Or(root, &yaml.Node{Kind: kind}), nil
		case err != nil:
			return nil, syntaxMistake(err, text)
		case len(document.Content) == 0 || isNull(document.Content[0]):
		case root != nil:
			return nil, &Mistake{Line: document.Line, Message: "starts a second YAML document; remove the --- line"}
		case document.Content[0].Kind != kind:
			return nil, &Mistake{Line: document.Content[0].Line, Message: otherKind}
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
