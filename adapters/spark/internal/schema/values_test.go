package schema_test

import (
	"bytes"
	"slices"
	"testing"

	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/adapters/spark/internal/schema"
)

// FuzzValues checks that whatever a field accepts reads back as something that it encodes alike.
func FuzzValues(f *testing.F) {
	var leaves []*schema.Leaf
	for _, date := range []string{"2020-10-08", "2021-12-01", "2022-05-25", "2022-09-05", "2023-07-20", "2024-03-11", "2024-07-07"} {
		for _, layout := range schemaOf(f, date).Types {
			leaves = append(leaves, slices.DeleteFunc(slices.Clone(layout.Leaves), func(l *schema.Leaf) bool { return !l.Writable })...)
		}
	}
	seeds := map[string]string{
		"storedSetting": "20.1", "address": `"28AABBCCDDEEFF01"`, "sensors": "[1,2]", "points": `[{"time":1,"temperature":-1.5}]`, "name": `"x"`,
		"instructions": `[{"set_pwm":{"target":3,"setting":5}}]`, "widgets": `[{"pos":1,"color":"#00ff00"}]`, "filter": `"3m"`,
	}
	for route, text := range seeds {
		f.Add(uint16(slices.IndexFunc(leaves, func(l *schema.Leaf) bool { return l.Route == route })), text)
	}
	f.Fuzz(func(t *testing.T, which uint16, text string) {
		leaf := leaves[int(which)%len(leaves)]
		records, err := leaf.Encode(text, anyLinks{})
		if err != nil {
			return
		}
		content, _ := record.Replace(nil, leaf.Path, records)
		shown := schema.View{Links: anyLinks{}}.Read(leaf, content).AppendJSON(nil)
		if again, err := leaf.Encode(string(shown), anyLinks{}); err != nil || !bytes.Equal(again, records) {
			t.Fatalf("%s = %s is %X and shows as %s, which is %X (%v)", leaf.Route, text, records, shown, again, err)
		}
	})
}
