package haimport

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"edgebridge/internal/base/textfile"
)

const (
	maxFileBytes = 4 << 20
	// maxFiles and maxNodes stop includes and aliases that expand without end.
	maxFiles = 500
	maxNodes = 1_000_000
)

var errTooBig = fmt.Errorf("the configuration expands to more than %d files or %d values", maxFiles, maxNodes)

// node is a YAML node, and the file that it is in.
type node struct {
	*yaml.Node
	file string
}

func (n node) place() string { return fmt.Sprintf("%s:%d", n.file, n.Line) }

// source reads Home Assistant's YAML: anchors, merges, !secret and !include.
type source struct {
	files, nodes int
	secrets      map[string]*section // by folder
	// err is the first failure to read anything that is needed.
	err error
}

func (s *source) fail(err error) node {
	s.err = cmp.Or(s.err, err)
	return node{Node: new(yaml.Node)}
}

func (s *source) read(file string) (node, error) {
	if s.files++; s.files > maxFiles {
		return node{}, errTooBig
	}
	text, err := textfile.ReadMarked(file, maxFileBytes)
	if err != nil {
		return node{}, err
	}
	var document yaml.Node
	if err := yaml.Unmarshal([]byte(text), &document); err != nil {
		return node{}, fmt.Errorf("%s: %w", file, err)
	} else if len(document.Content) == 0 {
		return node{new(yaml.Node), file}, nil
	}
	return node{document.Content[0], file}, nil
}

// resolve follows an alias, an include or a secret. A secret that is not found stays as it is.
func (s *source) resolve(n node) node {
	if s.nodes++; s.nodes > maxNodes || s.err != nil {
		return s.fail(errTooBig)
	}
	n.Node = cmp.Or(n.Alias, n.Node)
	switch n.Tag {
	case "!include":
		included, err := s.read(beside(n.file, n.Value))
		if err != nil {
			return s.fail(fmt.Errorf("%s: %w", n.place(), err))
		}
		return s.resolve(included)
	case "!secret":
		if secret, found := s.secret(filepath.Dir(n.file), n.Value); found {
			return node{&yaml.Node{Kind: yaml.ScalarNode, Value: secret.Value, Line: n.Line}, n.file}
		}
	}
	if strings.Contains(n.Value, textfile.Undecoded) {
		return s.fail(fmt.Errorf("%s: %w", n.file, textfile.LegacyError(n.Line)))
	}
	return n
}

func beside(file, name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(filepath.Dir(file), name)
}

// yamlFilesIn also looks in the folders below, as Home Assistant does. It stops just past maxFiles.
func yamlFilesIn(folder string) (files []string) {
	_ = fs.WalkDir(os.DirFS(folder), ".", func(path string, entry fs.DirEntry, err error) error {
		switch hidden := path != "." && strings.HasPrefix(filepath.Base(path), "."); {
		case len(files) > maxFiles:
			return fs.SkipAll
		case err != nil && path != ".":
			files = append(files, filepath.Join(folder, path)) // reading it gives the cause
		case err != nil:
		case hidden && entry.IsDir():
			return fs.SkipDir
		case !hidden && !entry.IsDir() && filepath.Ext(path) == ".yaml" && entry.Name() != "secrets.yaml":
			files = append(files, filepath.Join(folder, path))
		}
		return nil
	})
	return files
}

// secret looks in the secrets.yaml of the file's folder and of the two above it, where packages keep theirs.
func (s *source) secret(folder, name string) (node, bool) {
	for range 3 {
		if s.secrets[folder] == nil {
			s.secrets[folder] = new(section)
			if secrets, err := s.read(filepath.Join(folder, "secrets.yaml")); err == nil {
				s.secrets[folder] = s.section(secrets)
			}
		}
		if secret, found := s.secrets[folder].values[name]; found {
			return secret, true
		}
		folder = filepath.Join(folder, "..")
	}
	return node{}, false
}

// list returns the entries of a list. Home Assistant also takes a single entry for one.
func (s *source) list(n node) (entries []node) {
	switch n = s.resolve(n); {
	case n.Tag == "!include_dir_list" || n.Tag == "!include_dir_merge_list":
		files := yamlFilesIn(beside(n.file, n.Value))
		if len(files) == 0 {
			s.fail(fmt.Errorf("%s: there are no YAML files in %s", n.place(), beside(n.file, n.Value)))
		}
		for _, file := range files {
			included, err := s.read(file)
			if err != nil {
				included = s.fail(err)
			}
			entries = append(entries, s.list(included)...)
		}
	case n.Kind == yaml.SequenceNode:
		for _, entry := range n.Content {
			entries = append(entries, s.resolve(node{entry, n.file}))
		}
	case n.Kind == yaml.MappingNode:
		entries = append(entries, n)
	case n.Value != "" && n.Tag != "!!null":
		s.fail(errors.New(n.place() + ": expected a list"))
	}
	return entries
}

// section is a mapping that remembers which keys have been used.
type section struct {
	node
	source *source
	keys   []string
	values map[string]node
	used   []string
	// unresolved names a value that is needed but could not be had.
	unresolved string
}

func (s *source) section(n node) *section {
	n = s.resolve(n)
	result := &section{node: n, source: s, values: map[string]node{}}
	for queue := []node{n}; len(queue) > 0 && s.err == nil; queue = queue[1:] {
		// A merge adds only what is missing. Within one mapping the last of a key counts.
		mapping, own := queue[0], map[string]bool{}
		for i := 0; mapping.Kind == yaml.MappingNode && i+1 < len(mapping.Content); i += 2 {
			key, value := mapping.Content[i], node{mapping.Content[i+1], mapping.file}
			if s.nodes++; key.Tag == "!!merge" {
				queue = append(queue, s.list(value)...)
			} else if _, given := result.values[key.Value]; !given {
				result.keys, result.values[key.Value] = append(result.keys, key.Value), value
				own[key.Value] = true
			} else if own[key.Value] {
				result.values[key.Value] = value
			}
		}
	}
	return result
}

// take returns the value of the first of these keys that is present.
func (c *section) take(keys ...string) (node, bool) {
	c.used = append(c.used, keys...)
	for _, key := range keys {
		if value, given := c.values[key]; given {
			return value, true
		}
	}
	return node{}, false
}

func (c *section) text(keys ...string) string {
	value, given := c.take(keys...)
	if !given {
		return ""
	}
	if value = c.source.resolve(value); value.Tag == "!!null" {
		return ""
	} else if value.Kind != yaml.ScalarNode {
		c.unresolved = keys[0] + " is not a single value"
	} else if strings.HasPrefix(value.Tag, "!") && !strings.HasPrefix(value.Tag, "!!") {
		c.unresolved = fmt.Sprintf("%s is %s %s, which was not found", keys[0], value.Tag, value.Value)
	}
	return strings.TrimSpace(value.Value)
}

func (c *section) entries(keys ...string) (sections []*section) {
	for _, key := range keys {
		if value, given := c.take(key); given {
			for _, entry := range c.source.list(value) {
				sections = append(sections, c.source.section(entry))
			}
		}
	}
	return sections
}

func (c *section) unused() []string {
	return slices.DeleteFunc(slices.Clone(c.keys), func(key string) bool { return slices.Contains(c.used, key) })
}
