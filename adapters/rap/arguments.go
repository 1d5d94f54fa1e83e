package rap

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/point"
)

const argArguments, argPassword = "arguments", "password"

// functionArgs takes any list, because no query says what a function expects.
func functionArgs(name string) []point.Arg {
	if isLogin(name) {
		return []point.Arg{{Name: argPassword, Type: point.TypeString}}
	}
	return []point.Arg{{Name: argArguments, Type: point.TypeJSON, Optional: true}}
}

// formatArguments writes the arguments of a call. Numbers keep their decimal places as typed.
func formatArguments(args point.Args) (string, error) {
	if password := args[argPassword]; !password.IsNull() {
		return password.String(), codec.CheckArgument(password.String())
	}
	if args[argArguments].IsNull() {
		return "", nil
	}
	raw := args[argArguments].Bytes()
	var items []json.RawMessage
	if json.Unmarshal(raw, &items) != nil {
		items = []json.RawMessage{raw}
	}
	texts := make([]string, len(items))
	for i, item := range items {
		var err error
		if texts[i], err = formatArgument(item); err != nil {
			return "", fmt.Errorf("argument %d: %w", i+1, err)
		}
	}
	text := strings.Join(texts, ",")
	return text, codec.CheckField(text)
}

func formatArgument(item json.RawMessage) (text string, err error) {
	switch item[0] {
	case 't':
		return "1", nil
	case 'f':
		return "0", nil
	case '{', '[', 'n':
		return "", errors.New("expected a number, text, true or false; several arguments go in a list such as [14, 5]")
	case '"':
		if err = json.Unmarshal(item, &text); err == nil {
			err = codec.CheckArgument(text)
		}
		if strings.Contains(text, ",") {
			err = fmt.Errorf("%w; several go in a list such as [14, 5]", err)
		}
		return text, err
	}
	if strings.ContainsAny(string(item), "eE") {
		return "", errors.New("write the number without an exponent, or quote it if it is hex")
	}
	return string(item), nil
}
