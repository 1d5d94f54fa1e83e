package config

import (
	"reflect"

	"go.yaml.in/yaml/v3"

	"edgebridge/point"
)

// readFiles lets a device's options read the files that they name.
func (l *loader) readFiles(key string, device *Device) {
	if reader, ok := device.Options.(point.FileReader); ok {
		for _, problem := range reader.ReadFiles(l.decodeFile) {
			l.mistake(key+"."+problem.Key, "%s", problem.Message)
		}
	}
}

// decodeFile is a [point.DecodeList].
func (l *loader) decodeFile(file, text string, target any) (func(key string) int, error) {
	document, mistake := parseAs(text, yaml.SequenceNode, `expected a list; start each entry with "- "`)
	if mistake != nil {
		mistake.Source = file
		return nil, Mistakes{*mistake}
	}
	inner := &loader{file: file, folder: l.folder, environment: l.environment, places: map[string]*value{}}
	expansion := expander{loader: inner}
	if tree := expansion.expand(document, value{Line: document.Line}, "", 0); !expansion.tooBig {
		inner.decode(treeOf(tree), reflect.ValueOf(target).Elem(), "", "")
	}
	if len(inner.mistakes) > 0 {
		return nil, inner.mistakes
	}
	return func(key string) int {
		if place := inner.places[key]; place != nil {
			return place.Line
		}
		return 0
	}, nil
}
