package simulator

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Object is a variable, a function or a UI element.
type Object struct {
	Name, label, help string
	Kind, Form        string
	Bits, Decimals    int
	// Number is the value without its decimal point; live replaces it if set.
	Number, Low, High int64
	text              string
	Live              func() int64
	Texts             map[int64]string // by state, or by mask with one bit set
	// privileged objects are set or called only after a login.
	privileged bool
	// Clamps makes it take the nearest value in range although it refuses a set. A mute one never gives its value.
	Clamps, mute bool
	run          func(args string) (code int, result string)
	// ui holds the answers to UI queries by last letter and item; "@name" is that object's index.
	ui map[string]string
}

// Node is one device and its dictionary. While it is served, change it only in [Network.Locked].
type Node struct {
	network  *Network
	ID       string
	Objects  []*Object
	LoggedIn bool
	// terse devices have no ?N, ?D or periodic replies, give no error messages and do not copy task ids.
	terse bool
}

func errorText(code int) string {
	return map[int]string{
		0x01: "bad CRC", 0x02: "unknown name", 0x03: "read only", 0x04: "not a function", 0x05: "outside the range",
		0x06: "wrong precision", 0x07: "not decimal", 0x09: "unknown query", 0x0B: "not a mask", 0x0C: "not a state",
		0x0D: "unknown index", 0x0E: "unknown state", 0x0F: "not one bit", 0x10: "too long", 0x12: "not available",
		0x13: "wrong type", 0x14: "log in first", 0x15: "no such item", 0x16: "no route",
	}[code]
}

func (n *Node) hasID(text string) bool {
	id, err := strconv.ParseUint(text, 16, 64)
	if strings.HasPrefix(text, "+") {
		id, err = strconv.ParseUint(text[1:], 10, 64)
		id = ^id + 1
	}
	return err == nil && fmt.Sprintf("%x", id) == n.ID
}

func (n *Node) indexOf(name string) int {
	return slices.IndexFunc(n.Objects, func(o *Object) bool { return o.Name == name })
}

// Named returns the object with this name, which must exist.
func (n *Node) Named(name string) *Object { return n.Objects[n.indexOf(name)] }

func (n *Node) find(r request) *Object {
	if index, err := strconv.ParseUint(r.idx, 16, 16); err == nil && int(index) < len(n.Objects) {
		return n.Objects[index]
	} else if r.idx == "" && n.indexOf(r.name) >= 0 {
		return n.Named(r.name)
	}
	return nil
}

func (n *Node) reply(r request, code int, response string) string {
	if n.terse {
		r.taskID = ""
	} else if code != 0 {
		response = errorText(code)
	}
	header := ""
	if r.routed {
		header = "&" + n.ID + ":" + hostID
	}
	body := fmt.Sprintf("$-%s:%s:%s:%s:%s:%s:%X:%s#", r.cmd, r.idx, r.name, r.seq, r.args, r.taskID, code, response)
	return header + body + CRC(body) + "\n"
}

// replyWithRows answers with the row whose key is the argument, or with all rows in parts.
func (n *Node) replyWithRows(r request, rows [][2]string) (lines string) {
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

func (n *Node) answer(r request) string {
	var rows [][2]string
	switch {
	case n.terse && (r.cmd == "?N" || r.cmd == "?D" || r.cmd == "h" || r.cmd == "?v" && strings.Trim(r.seq, "0") != ""):
		return n.reply(r, 0x12, "")
	case r.cmd == "?N":
		return n.reply(r, 0, fmt.Sprintf("%X", len(n.Objects)))
	case r.cmd == "h":
		return n.replyWithRows(r, [][2]string{{"?v", "?v reads a value"}, {"s", "s sets a variable"}, {"e", "e calls a function"}})
	case r.cmd == "E":
		for code := range 0x17 {
			if text := errorText(code); text != "" {
				rows = append(rows, [2]string{fmt.Sprintf("%X", code), fmt.Sprintf("%X,%s", code, text)})
			}
		}
		return n.replyWithRows(r, rows)
	case r.cmd == "Rd":
		for i, node := range n.network.Nodes {
			rows = append(rows, [2]string{node.ID, fmt.Sprintf("%X,ser%d,%s", 1<<i, i, node.ID)})
		}
		return n.replyWithRows(r, rows)
	}
	o := n.find(r)
	if o == nil && r.idx != "" {
		return n.reply(r, 0x0D, "")
	} else if o == nil {
		return n.reply(r, 0x02, "")
	}
	if o.mute && r.cmd == "?v" {
		return ""
	}
	r.idx, r.name = fmt.Sprintf("%X", slices.Index(n.Objects, o)), o.Name
	code, response := n.answerAbout(o, r)
	if r.cmd == "?v" && code == 0 && len(o.text) > partBytes && !n.terse {
		return n.replyInParts(r, o.text)
	}
	return n.reply(r, code, response)
}

// partBytes is invented: the manual does not say when one reply is not enough.
const partBytes = 12

// replyInParts gives each part a count of its own, and ends with an empty packet.
func (n *Node) replyInParts(r request, text string) (lines string) {
	for i, part := range slices.Collect(slices.Chunk([]byte(text), partBytes)) {
		r.seq = fmt.Sprintf("%X", i+1)
		lines += n.reply(r, 0, counted(string(part)))
	}
	r.seq = "0"
	return lines + n.reply(r, 0, "")
}

func counted(text string) string { return fmt.Sprintf("%X,%s", len(text), text) }

func (n *Node) answerAbout(o *Object, r request) (code int, response string) {
	switch r.cmd {
	case "?t":
		return 0, fmt.Sprintf("%s,%d,%s,%d", o.Kind, o.Bits, o.Form, o.Decimals)
	case "?d":
		return 0, counted(o.label)
	case "?D":
		return 0, counted(o.help)
	case "?v":
		return o.Value()
	case "?m", "?S":
		return o.textOf(r)
	case "s", "e":
		switch {
		case o.privileged && !n.LoggedIn:
			code = 0x14
		case r.cmd == "s":
			code = o.set(r.args)
		case o.run == nil:
			code = 0x04
		default:
			code, response = o.run(r.args)
		}
		if code == 0 && !strings.HasPrefix(o.Name, "f_login") {
			n.network.changes++
		}
		return code, response
	}
	query, isUI := strings.CutPrefix(r.cmd, "?U"+o.Kind)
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

// Value returns the status and the response of a read.
func (o *Object) Value() (code int, response string) {
	if o.Kind != "r" && o.Kind != "w" {
		return 0x13, ""
	}
	if o.Live != nil {
		o.Number = o.Live()
	}
	switch {
	case o.Form == "t":
		return 0, counted(o.text)
	case o.Form == "m":
		return 0, fmt.Sprintf("%X", o.Number)
	case o.Decimals == 0:
		return 0, strconv.FormatInt(o.Number, 10)
	}
	sign, digits := "", fmt.Sprintf("%0*d", o.Decimals+1, max(o.Number, -o.Number))
	if o.Number < 0 {
		sign = "-"
	}
	return 0, sign + digits[:len(digits)-o.Decimals] + "." + digits[len(digits)-o.Decimals:]
}

func (o *Object) textOf(r request) (code int, response string) {
	if r.cmd == "?m" {
		mask, err := strconv.ParseInt(r.args, 16, 64)
		if o.Form != "m" {
			return 0x0B, ""
		} else if err != nil || mask == 0 || mask&(mask-1) != 0 {
			return 0x0F, ""
		}
		return 0, counted(o.Texts[mask])
	}
	state, err := strconv.ParseInt(r.args, 10, 64)
	if o.Form != "v" {
		return 0x0C, ""
	} else if err != nil || state > o.High {
		return 0x0E, ""
	}
	return 0, counted(o.Texts[state])
}

func (o *Object) set(args string) (code int) {
	switch {
	case o.Kind != "w":
		return 0x03
	case o.Form == "t" && len(args) > o.Bits/8:
		return 0x05
	case o.Form == "t":
		o.text = args
		return 0
	}
	base := 10
	if o.Form == "m" {
		base = 16
	}
	whole, fraction, _ := strings.Cut(args, ".")
	switch number, err := strconv.ParseInt(whole+fraction, base, 64); {
	case err != nil:
		return 0x07
	case len(fraction) != o.Decimals:
		return 0x06
	case number < o.Low || number > o.High:
		if o.Clamps {
			o.Number = min(max(number, o.Low), o.High)
		}
		return 0x05
	default:
		o.Number = number
		return 0
	}
}
