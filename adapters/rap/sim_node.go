package rap

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// simObject is a variable, a function or a UI element.
type simObject struct {
	name, label, help string
	kind, form        string
	bits, decimals    int
	// number is the value without its decimal point; live replaces it if set.
	number, low, high int64
	text              string
	live              func() int64
	texts             map[int64]string // by state, or by mask with one bit set
	// privileged objects are set or called only after a login.
	privileged bool
	run        func(args string) (code int, result string)
	// ui holds the answers to UI queries by last letter and item; "@name" is that object's index.
	ui map[string]string
}

type simNode struct {
	network  *simNetwork
	id       string
	objects  []*simObject
	loggedIn bool
	// terse devices have no ?N, ?D or periodic replies, give no error messages and do not copy task ids.
	terse bool
}

func simErrorText(code int) string {
	return map[int]string{
		0x01: "bad CRC", 0x02: "unknown name", 0x03: "read only", 0x04: "not a function", 0x05: "outside the range",
		0x06: "wrong precision", 0x07: "not decimal", 0x09: "unknown query", 0x0B: "not a mask", 0x0C: "not a state",
		0x0D: "unknown index", 0x0E: "unknown state", 0x0F: "not one bit", 0x10: "too long", 0x12: "not available",
		0x13: "wrong type", 0x14: "log in first", 0x15: "no such item", 0x16: "no route",
	}[code]
}

func (n *simNode) hasID(text string) bool {
	id, err := strconv.ParseUint(text, 16, 64)
	if strings.HasPrefix(text, "+") {
		id, err = strconv.ParseUint(text[1:], 10, 64)
		id = ^id + 1
	}
	return err == nil && fmt.Sprintf("%x", id) == n.id
}

func (n *simNode) indexOf(name string) int {
	return slices.IndexFunc(n.objects, func(o *simObject) bool { return o.name == name })
}

func (n *simNode) named(name string) *simObject { return n.objects[n.indexOf(name)] }

func (n *simNode) find(r simRequest) *simObject {
	if index, err := strconv.ParseUint(r.idx, 16, 16); err == nil && int(index) < len(n.objects) {
		return n.objects[index]
	} else if r.idx == "" && n.indexOf(r.name) >= 0 {
		return n.named(r.name)
	}
	return nil
}

func (n *simNode) reply(r simRequest, code int, response string) string {
	if n.terse {
		r.taskID = ""
	} else if code != 0 {
		response = simErrorText(code)
	}
	header := ""
	if r.routed {
		header = "&" + n.id + ":" + simHostID
	}
	body := fmt.Sprintf("$-%s:%s:%s:%s:%s:%s:%X:%s#", r.cmd, r.idx, r.name, r.seq, r.args, r.taskID, code, response)
	return header + body + simCRC(body) + "\n"
}

// replyWithRows answers with the row whose key is the argument, or with all rows in parts.
func (n *simNode) replyWithRows(r simRequest, rows [][2]string) (lines string) {
	for i, row := range rows {
		if r.args == row[0] {
			return n.reply(r, 0, row[1])
		}
		part := r
		part.seq = fmt.Sprintf("%X", i+1)
		lines += n.reply(part, 0, row[1])
	}
	if r.args != "" {
		return n.reply(r, 0x05, "")
	}
	r.seq = "0"
	return lines + n.reply(r, 0, "")
}

func (n *simNode) answer(r simRequest) string {
	var rows [][2]string
	switch {
	case n.terse && (r.cmd == "?N" || r.cmd == "?D" || r.cmd == "h" || r.cmd == "?v" && strings.Trim(r.seq, "0") != ""):
		return n.reply(r, 0x12, "")
	case r.cmd == "?N":
		return n.reply(r, 0, fmt.Sprintf("%X", len(n.objects)))
	case r.cmd == "h":
		return n.replyWithRows(r, [][2]string{{"?v", "?v reads a value"}, {"s", "s sets a variable"}, {"e", "e calls a function"}})
	case r.cmd == "E":
		for code := range 0x17 {
			if text := simErrorText(code); text != "" {
				rows = append(rows, [2]string{fmt.Sprintf("%X", code), fmt.Sprintf("%X,%s", code, text)})
			}
		}
		return n.replyWithRows(r, rows)
	case r.cmd == "Rd":
		for i, node := range n.network.nodes {
			rows = append(rows, [2]string{node.id, fmt.Sprintf("%X,ser%d,%s", 1<<i, i, node.id)})
		}
		return n.replyWithRows(r, rows)
	}
	o := n.find(r)
	if o == nil && r.idx != "" {
		return n.reply(r, 0x0D, "")
	} else if o == nil {
		return n.reply(r, 0x02, "")
	}
	r.idx, r.name = fmt.Sprintf("%X", slices.Index(n.objects, o)), o.name
	code, response := n.answerAbout(o, r)
	return n.reply(r, code, response)
}

func simCounted(text string) string { return fmt.Sprintf("%X,%s", len(text), text) }

func (n *simNode) answerAbout(o *simObject, r simRequest) (code int, response string) {
	switch r.cmd {
	case "?t":
		return 0, fmt.Sprintf("%s,%d,%s,%d", o.kind, o.bits, o.form, o.decimals)
	case "?d":
		return 0, simCounted(o.label)
	case "?D":
		return 0, simCounted(o.help)
	case "?v":
		return o.value()
	case "?m", "?S":
		return o.textOf(r)
	case "s", "e":
		switch {
		case o.privileged && !n.loggedIn:
			code = 0x14
		case r.cmd == "s":
			code = o.set(r.args)
		case o.run == nil:
			code = 0x04
		default:
			code, response = o.run(r.args)
		}
		if code == 0 && !strings.HasPrefix(o.name, "f_login") {
			n.network.changes++
		}
		return code, response
	}
	query, isUI := strings.CutPrefix(r.cmd, "?U"+o.kind)
	response, known := o.ui[query+r.args]
	switch {
	case !isUI:
		return 0x09, ""
	case !known:
		return 0x15, ""
	case strings.HasPrefix(response, "@"):
		return 0, fmt.Sprintf("%X", n.indexOf(response[1:]))
	default:
		return 0, response
	}
}

func (o *simObject) value() (code int, response string) {
	if o.kind != "r" && o.kind != "w" {
		return 0x13, ""
	}
	if o.live != nil {
		o.number = o.live()
	}
	switch {
	case o.form == "t":
		return 0, simCounted(o.text)
	case o.form == "m":
		return 0, fmt.Sprintf("%X", o.number)
	case o.decimals == 0:
		return 0, strconv.FormatInt(o.number, 10)
	}
	sign, digits := "", fmt.Sprintf("%0*d", o.decimals+1, max(o.number, -o.number))
	if o.number < 0 {
		sign = "-"
	}
	return 0, sign + digits[:len(digits)-o.decimals] + "." + digits[len(digits)-o.decimals:]
}

func (o *simObject) textOf(r simRequest) (code int, response string) {
	if r.cmd == "?m" {
		mask, err := strconv.ParseInt(r.args, 16, 64)
		if o.form != "m" {
			return 0x0B, ""
		} else if err != nil || mask == 0 || mask&(mask-1) != 0 {
			return 0x0F, ""
		}
		return 0, simCounted(o.texts[mask])
	}
	state, err := strconv.ParseInt(r.args, 10, 64)
	if o.form != "v" {
		return 0x0C, ""
	} else if err != nil || state > o.high {
		return 0x0E, ""
	}
	return 0, simCounted(o.texts[state])
}

func (o *simObject) set(args string) (code int) {
	switch {
	case o.kind != "w":
		return 0x03
	case o.form == "t" && len(args) > o.bits/8:
		return 0x05
	case o.form == "t":
		o.text = args
		return 0
	}
	base := 10
	if o.form == "m" {
		base = 16
	}
	whole, fraction, _ := strings.Cut(args, ".")
	switch number, err := strconv.ParseInt(whole+fraction, base, 64); {
	case err != nil:
		return 0x07
	case len(fraction) != o.decimals:
		return 0x06
	case number < o.low || number > o.high:
		return 0x05
	default:
		o.number = number
		return 0
	}
}
