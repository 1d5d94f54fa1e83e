package typed

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

var someLimits = point.Limits{Options: []string{"Off", "Heat", "hot", "HOT"}}

func TestValuesAsPeopleTypeThem(t *testing.T) {
	for as, cases := range map[point.Type]map[string]string{
		point.TypeBool: {"true": "true", "\tON\r\n": "true", "Off": "false", "1": "true", `"false"`: "false", "\ufeff0": "false", "2": "!not true or false", "": "!missing"},
		point.TypeInt: {
			"12": "12", "12.0": "12", "+1e3": "1000", "010": "10", "0x1F": "31", `" 7 "`: "7", "18446744073709551615": "18446744073709551615",
			"12.9": "!whole", "1,000": "!ambiguous", "18446744073709551616": "!64 bits", "1e999999": "!not a number", "1_0": "!not a number", "true": "!not a number",
		},
		point.TypeFloat: {"21.5": "21.5", ".5": "0.5", "−3": "-3", "21,5": "!ambiguous", "21.5 °C": "!not a number", "NaN": "!not a number", "inf": "!not a number", "1e999": "!too large", "[1]": "!expected one"},
		point.TypeString: {
			"hello": `"hello"`, `" hello "`: `" hello "`, " a b\n": `"a b"`, "21.5": `"21.5"`, `""`: `""`, "[1] pump": `"[1] pump"`,
			`"open`: "!quote", "null": "!null", `{"value":1,"ts":"x"}`: "!only the keys", "\xff": "!UTF-8",
		},
		point.TypeEnum:  {"heat": `"Heat"`, "HOT": `"HOT"`, "Hot": "!not one of", "1": "!Off, Heat"},
		point.TypeBytes: {"AQL+": `"AQL+"`, "AQL-": `"AQL+"`, "AQ": `"AQ=="`, "!!": "!base64"},
		point.TypeJSON:  {`{"a": 1}`: `{"a":1}`, "{a:1}": "!not valid JSON", strings.Repeat("[", 33) + strings.Repeat("]", 33): "!deeper"},
	} {
		for text, want := range cases {
			value, err := Value(text, as, someLimits)
			if part, refused := strings.CutPrefix(want, "!"); refused {
				testkit.Contains(t, fmt.Sprint(err), part)
			} else if got := string(value.AppendJSON(nil)); err != nil || got != want {
				t.Errorf("%s %q gave %s, %v; want %s", as, text, got, err, want)
			}
		}
	}
	_, err := Value("10.01", point.TypeFloat, point.Range(0, 10))
	testkit.Contains(t, fmt.Sprint(err), "above the maximum of 10")
}

var (
	twoArgs  = []point.Arg{{Name: "a", Type: point.TypeInt}, {Name: "b", Type: point.TypeString, Optional: true}}
	wholeArg = []point.Arg{{Name: "args", Type: point.TypeJSON, Optional: true}}
)

func TestArguments(t *testing.T) {
	for _, c := range []struct {
		declared   []point.Arg
		text, want string
	}{
		{nil, "", "map[]"}, {nil, "{}", "map[]"}, {nil, "false", "takes no arguments"},
		{twoArgs, "5", "map[a:5]"}, {twoArgs, `[5,"x"]`, "map[a:5 b:x]"}, {twoArgs, `{"b":"x","a":5}`, "map[a:5 b:x]"},
		{twoArgs, "", `"a" is missing`}, {twoArgs, "[1,2,3]", "too many"}, {twoArgs, `{"a":1,"c":2}`, `"c" is not an argument`},
		{twoArgs, `{"a":1,"a":2}`, "twice"}, {twoArgs, `["x"]`, "a: "},
		{wholeArg, "[1,2]", "map[args:[1,2]]"}, {wholeArg, `{"args":[1]}`, "map[args:[1]]"}, {wholeArg, `{"x":1}`, `map[args:{"x":1}]`},
		{wholeArg, "hello", `map[args:"hello"]`},
	} {
		args, err := Args(c.text, c.declared)
		testkit.Contains(t, fmt.Sprint(args, err), c.want)
	}
}

func TestAPublishedValueCanBeSetAgain(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		value := rapid.OneOf(
			rapid.Map(rapid.Bool(), point.Bool), rapid.Map(rapid.Int64(), point.Int), rapid.Map(rapid.Uint64(), point.Uint),
			rapid.Map(rapid.Float64Range(-1e300, 1e300), point.Float), rapid.Map(rapid.String(), point.String),
			rapid.Map(rapid.SliceOf(rapid.Byte()), point.Bytes),
		).Draw(t, "value")
		if got, err := Value(" "+string(value.AppendJSON(nil))+"\r\n", value.Type(), point.Limits{}); err != nil || got != value {
			t.Fatalf("got %v, %v", got, err)
		}
	})
}

func FuzzValueAndArgs(f *testing.F) {
	for _, seed := range []string{"21.5", "ON", `"x"`, `{"a":1,"b":"x"}`, "[1,2]", "1e3", "AQL+"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, as := range []point.Type{point.TypeBool, point.TypeInt, point.TypeFloat, point.TypeString, point.TypeEnum, point.TypeBytes, point.TypeJSON} {
			value, err := Value(text, as, someLimits)
			if err != nil {
				continue
			}
			if again, err := Value(string(value.AppendJSON(nil)), as, someLimits); value.Type() != as || err != nil || again != value {
				t.Fatalf("%s %q gave %v, then %v, %v", as, text, value, again, err)
			}
		}
		if args, err := Args(text, twoArgs); err == nil && args["a"].Type() != point.TypeInt {
			t.Fatalf("%q passed without its first argument", text)
		}
		if args, err := Args(text, wholeArg); err == nil && len(args) > 1 {
			t.Fatalf("%q gave %v", text, args)
		}
	})
}
