package rap

import (
	"testing"

	"pgregory.net/rapid"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/adapters/rap/internal/simulator"
	"edgebridge/internal/testkit"
)

func TestValuesAreReadByType(t *testing.T) {
	for _, c := range [][3]string{
		{"r,64,u,0", "18446744073709551615", "18446744073709551615"}, {"r,16,s,0", " -12.0 ", "-12"}, {"r,16,s,0", "12.5", "null"},
		{"r,16,u,2", "12", "12"}, {"r,16,u,2", "NaN", "null"}, {"r,16,u,2", "1e3", "null"}, {"r,16,u,2", "1,5", "null"}, {"r,16,u,2", "", "null"},
		{"r,16,m,0", "10", "16"}, {"r,16,m,0", "0x10", "null"}, {"r,8,b,0", "yes", "null"}, {"r,8,b,0", "0", "false"},
		{"r,80,t,0", "4,20\xb0C", `"20°C"`}, {"r,80,t,0", "3, ab", `" ab"`}, {"r,80,t,0", "no count", `"no count"`},
	} {
		s, _ := codec.ParseObjectType(c[0])
		testkit.Equal(t, c[0]+" "+c[1], string(parseValue(s, c[1]).AppendJSON(nil)), c[2])
	}
}

func TestDecimalsAreWrittenExactly(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		variable := simulator.Object{Kind: "r", Decimals: rapid.IntRange(1, 6).Draw(t, "places"), Number: rapid.Int64Range(-1e13, 1e13).Draw(t, "digits")}
		_, want := variable.Value()
		s := codec.ObjectType{Role: codec.RoleWritable, Form: codec.FormSigned, Decimals: variable.Decimals}
		if got, err := formatValue(s, parseValue(s, want)); got != want || err != nil {
			t.Fatalf("%s is written %q, %v", want, got, err)
		}
		if got, err := formatValue(s, parseValue(s, want+"5")); err == nil {
			t.Fatalf("%s5 was rounded to %s", want, got)
		}
	})
}

func TestEveryStateHasANameOfItsOwn(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		texts := rapid.MapOf(rapid.Int64Range(0, 5), rapid.SampledFrom([]string{"", "1", "On", "On (1)", "1 (1)"})).Draw(t, "texts")
		o := &object{entry: entry{Texts: texts}}
		o.nameStates()
		for number := range texts {
			if back, _ := o.stateNumber(o.stateNames[number]); back != number {
				t.Fatalf("the names are %v", o.stateNames)
			}
		}
	})
}
