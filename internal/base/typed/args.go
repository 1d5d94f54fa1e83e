package typed

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"edgebridge/internal/base/suggest"
	"edgebridge/point"
)

// Args reads a call's arguments: an object by name, an array by position, or a
// bare value for the first. An action's only argument, if of type json, takes
// any object or array whole, unless that is an object with just its name.
func Args(text string, declared []point.Arg) (point.Args, error) {
	given, err := splitArgs(Trim(text), declared)
	if err != nil {
		return nil, err
	}
	args := point.Args{}
	for _, arg := range declared {
		text, present := given[arg.Name]
		if !present || text == "null" {
			if !arg.Optional {
				return nil, fmt.Errorf("the argument %q is missing; the action takes %s", arg.Name, signature(declared))
			}
			continue
		}
		if args[arg.Name], err = argument(text, arg); err != nil {
			return nil, fmt.Errorf("%s: %w", arg.Name, err)
		}
	}
	return args, nil
}

// argument lets a json argument with a range be one number, as well as an array of them.
func argument(text string, arg point.Arg) (point.Value, error) {
	if number, err := Float(text); err == nil && arg.Type == point.TypeJSON {
		if err := CheckRange(point.Float(number), arg.Limits); err != nil {
			return point.Null(), err
		}
		arg.Limits = point.Limits{}
	}
	return Value(text, arg.Type, arg.Limits)
}

func splitArgs(text string, declared []point.Arg) (map[string]string, error) {
	if text == "" || text == "null" {
		return nil, nil
	}
	if err := CheckDepth(text); err != nil {
		return nil, err
	}
	members, isObject, err := Object(text)
	if err != nil {
		return nil, err
	}
	var items []json.RawMessage
	isArray := text[0] == '[' && json.Unmarshal([]byte(text), &items) == nil
	takesWhole := len(declared) == 1 && declared[0].Type == point.TypeJSON
	switch {
	case isObject && len(members) == 0 || isArray && len(items) == 0 && !takesWhole:
		return nil, nil
	case len(declared) == 0:
		return nil, errors.New("the action takes no arguments; send an empty payload or {}")
	case isObject && (!takesWhole || len(members) == 1 && members[declared[0].Name] != ""):
		return members, checkNames(members, declared)
	case isArray && !takesWhole:
		if len(items) > len(declared) {
			return nil, fmt.Errorf("too many arguments; the action takes %s", signature(declared))
		}
		members = map[string]string{}
		for i, item := range items {
			members[declared[i].Name] = string(item)
		}
		return members, nil
	case declared[0].Type == point.TypeJSON && !json.Valid([]byte(text)) && !strings.ContainsAny(text[:1], `{["`):
		text = string(point.String(text).AppendJSON(nil))
	}
	return map[string]string{declared[0].Name: text}, nil
}

func checkNames(members map[string]string, declared []point.Arg) error {
	names := make([]string, len(declared))
	for i, arg := range declared {
		names[i] = arg.Name
	}
	for _, name := range slices.Sorted(maps.Keys(members)) {
		if !slices.Contains(names, name) {
			return fmt.Errorf("%s is not an argument; the action takes %s%s", Shorten(name), signature(declared), suggest.Hint(name, names))
		}
	}
	return nil
}

func signature(declared []point.Arg) string {
	parts := make([]string, len(declared))
	for i, arg := range declared {
		parts[i] = arg.Name + " (" + string(arg.Type) + ")"
	}
	return strings.Join(parts, ", ")
}
