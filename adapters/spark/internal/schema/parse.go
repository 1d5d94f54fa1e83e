package schema

import (
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"

	"edgebridge/point"
)

//go:embed blocks.schema
var source string

// protobufDate is the protocol date that "pb" stands for.
const protobufDate = "2022-03-01"

// For returns the schema of firmware with this protocol date, written YYYY-MM-DD.
// Nothing is built before the call, and nothing is kept for other dates.
func For(date string) (*Schema, error) { return parse(source, date) }

type parser struct {
	date   string
	schema Schema
	// kinds holds what a field starts from, by the name of its kind, enum or message.
	kinds map[string]Field
	// open is the message that field lines add to; nil if it is not of this date.
	open *Message
	err  error
}

func parse(text, date string) (*Schema, error) {
	p := parser{date: date, kinds: map[string]Field{}}
	for name, kind := range map[string]Kind{
		"bool": KindBool, "uint": KindUint, "sint": KindSint, "int": KindInt, "link": KindLink,
		"ip": KindIP, "address": KindAddress, "string": KindString, "hex": KindHex,
	} {
		p.kinds[name] = newField(kind)
	}
	number := 0
	for line := range strings.Lines(text) {
		number++
		if p.line(line); p.err != nil {
			return nil, fmt.Errorf("line %d of the block schema: %w", number, p.err)
		}
	}
	for _, t := range p.schema.Types {
		t.Leaves = t.leaves(&Leaf{Field: Field{Writable: true}})
	}
	return &p.schema, nil
}

func newField(kind Kind) Field {
	return Field{Kind: kind, Scale: 1, Min: math.Inf(-1), Max: math.Inf(1), Category: point.CategoryInternal}
}

func (p *parser) fail(format string, args ...any) { p.err = cmp.Or(p.err, fmt.Errorf(format, args...)) }

func (p *parser) line(line string) {
	definition, label, _ := strings.Cut(line, "|")
	words, current := p.dated(strings.Fields(definition))
	indented := strings.HasPrefix(line, " ")
	if len(words) == 0 || words[0][0] == '#' {
		return
	}
	if !indented {
		p.open = nil
	}
	switch {
	case !current || indented && p.open == nil:
	case len(words) < 2 || len(words) < 3 && words[0] != "include" && (indented || words[0] != "message"):
		p.err = errors.New("the line is too short")
	case words[0] == "include" && indented:
		for _, field := range cmp.Or(p.kind(words[1]).Message, &Message{}).Fields {
			p.add(field)
		}
	case indented:
		p.add(p.field(words, strings.TrimSpace(label)))
	default:
		p.definition(words[0], words[1], words[2:])
	}
}

// dated takes from= and until= out of a line, and says whether they hold.
func (p *parser) dated(words []string) (rest []string, current bool) {
	current = true
	for _, word := range words {
		key, date, _ := strings.Cut(word, "=")
		if date == "pb" {
			date = protobufDate
		}
		if key == "from" || key == "until" {
			current = current && (p.date >= date) == (key == "from")
		} else {
			rest = append(rest, word)
		}
	}
	return rest, current
}

func (p *parser) definition(keyword, name string, rest []string) {
	switch keyword {
	case "kind":
		p.kinds[name] = p.withAttributes(p.kind(rest[0]), rest[1:])
	case "enum":
		field, next := newField(KindEnum), uint32(0)
		for _, word := range rest {
			if number, option, numbered := strings.Cut(word, "="); numbered {
				next, word = p.whole(number), option
			}
			field.Enum = append(field.Enum, Named{next, word})
			next++
		}
		p.kinds[name] = field
	case "interface":
		p.schema.Interfaces = append(p.schema.Interfaces, Named{p.whole(name), rest[0]})
	case "message":
		field := newField(KindMessage)
		field.Message = &Message{Name: name, loose: slices.Contains(rest, "loose")}
		for _, word := range rest {
			if date, ok := strings.CutPrefix(word, "oneof_from="); ok {
				field.Message.plain = p.date < date
			}
		}
		p.kinds[name], p.open = field, field.Message
	case "block":
		p.block(p.whole(name), rest[0], rest[1:])
	default:
		p.fail("unknown keyword %q", keyword)
	}
}

func (p *parser) block(id uint32, name string, attributes []string) {
	t := &Type{ID: id, Message: Message{Name: name}}
	for _, attribute := range attributes {
		switch key, ids, _ := strings.Cut(attribute, "="); {
		case key == "system":
			t.System = true
		case key != "is" && key != "pb_is":
			p.fail("unknown attribute %q", attribute)
		case key == "is" || p.date >= protobufDate:
			for id := range strings.SplitSeq(ids, ",") {
				t.interfaces = append(t.interfaces, p.whole(id))
			}
		}
	}
	if p.schema.Type(id) != nil || p.schema.TypeNamed(name) != nil {
		p.fail("block %d %s is defined twice", id, name)
	}
	p.schema.Types, p.open = append(p.schema.Types, t), &t.Message
}

func (p *parser) kind(name string) Field {
	field, known := p.kinds[name]
	if !known || field.Message == p.open && p.open != nil {
		p.fail("%q is not defined yet", name)
	}
	return field
}

func (p *parser) field(words []string, label string) *Field {
	f := p.withAttributes(p.kind(words[2]), words[3:])
	f.Number, f.Name, f.label = protowire.Number(p.whole(words[0])), words[1], label
	if p.open.plain && f.Oneof != "" {
		f.Oneof, f.required = "", true
	}
	low, high := float64(math.MinInt32), float64(math.MaxInt32)
	if f.Kind == KindUint {
		low, high = 0, math.MaxUint32
	}
	f.Min, f.Max = max(f.Min, low/f.Scale), min(f.Max, high/f.Scale)
	if !f.Number.IsValid() || !(f.Scale >= 1) {
		p.fail("%s has a bad number or scale", f.Name)
	}
	return &f
}

func (p *parser) add(field *Field) {
	if slices.ContainsFunc(p.open.Fields, func(f *Field) bool { return f.Number == field.Number || f.Name == field.Name }) {
		p.fail("%d %s is defined twice", field.Number, field.Name)
	}
	p.open.Fields = append(p.open.Fields, field)
}

func (p *parser) withAttributes(f Field, attributes []string) Field {
	flags := map[string]*bool{
		"rw": &f.Writable, "admin": &f.Admin, "secret": &f.Secret, "once": &f.Once,
		"watches": &f.watches, "merged": &f.Merged, "timestamp": &f.timestamp,
	}
	texts := map[string]*string{"unit": &f.Unit, "oneof": &f.Oneof, "except": &f.except}
	reals := map[string]*float64{"scale": &f.Scale, "min": &f.Min, "max": &f.Max, "step": &f.step}
	for _, attribute := range attributes {
		switch key, value, _ := strings.Cut(attribute, "="); {
		case flags[attribute] != nil:
			*flags[attribute] = true
		case texts[key] != nil:
			*texts[key] = value
		case reals[key] != nil:
			var err error
			*reals[key], err = strconv.ParseFloat(value, 64)
			p.err = cmp.Or(p.err, err)
		case key == "primary":
			f.Category = point.CategoryPrimary
		case key == "config" || key == "diagnostic":
			f.Category = point.Category(key)
		case key == "list":
			f.List, f.MaxItems = true, int(p.whole(cmp.Or(value, "0")))
		case key == "size":
			f.Size = int(p.whole(value))
		case key == "with":
			f.With = protowire.Number(p.whole(value))
		case key == "needs":
			f.needs = protowire.Number(p.whole(value))
		case key == "to":
			f.target = p.whole(value)
		default:
			p.fail("unknown attribute %q", attribute)
		}
	}
	return f
}

func (p *parser) whole(text string) uint32 {
	number, err := strconv.ParseUint(text, 10, 16)
	p.err = cmp.Or(p.err, err)
	return uint32(number)
}
