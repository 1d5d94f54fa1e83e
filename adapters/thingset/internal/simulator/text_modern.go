package simulator

import (
	"cmp"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"strings"
	"time"
)

// Modern speaks v0.6 text mode with checksums.
type Modern struct {
	*state
	// nodes is nil unless the device is a gateway.
	nodes map[string]*Modern
	// firstMembers are those of mLive after a start.
	firstMembers []string
	// hasMetadata means that it was built with the _Metadata overlay.
	hasMetadata bool
}

func (s *Modern) handler() handler { return s.withLateLineEnds(handler{scanTyped, s.answer, s.report}) }

func (s *Modern) nodeIDs() []string { return slices.Sorted(maps.Keys(s.nodes)) }

// restarted completes a restart, if the last request began one.
func (s *Modern) restarted() bool {
	if !s.restarting {
		return false
	}
	s.restarting, s.root.child("mLive").names = false, s.firstMembers
	return true
}

// forward passes a request with an absolute path on to its node.
func (s *Modern) forward(operator byte, path, payload string) string {
	id, rest, _ := strings.Cut(path[1:], "/")
	node := s.nodes[id]
	if id == "" {
		return ":85/ " + quotedList(s.nodeIDs())
	} else if node == nil {
		return ":C4/" + id
	}
	response := node.respond(operator, rest, payload)
	if node.restarted() {
		return ":C4/" + id
	}
	return response[:3] + "/" + id + response[3:]
}

const modernNotFound, bootBanner = `:A4 "Invalid endpoint"`, "*** Booting Zephyr OS ***\r\n"

func checksum(text string) string { return fmt.Sprintf(" %08X#", crc32.ChecksumIEEE([]byte(text))) }

func (s *Modern) answer(request string) string {
	if at := len(request) - 10; at > 0 && strings.HasSuffix(request, "#") {
		if request[at:] != checksum(request[:at]) {
			return ""
		}
		request = request[:at]
	}
	response := s.process(request)
	if s.restarted() {
		return bootBanner
	} else if response == "" {
		return ""
	}
	return response + checksum(response) + "\r\n"
}

// process returns the library's response to a request, or "" if it has none.
func (s *Modern) process(request string) string {
	if request == "" || !strings.ContainsAny(request[:1], "?=!+-") {
		return ""
	} else if answer, disturbed := s.disturbed(":C0"); disturbed {
		return answer
	}
	path, payload, _ := strings.Cut(request[1:], " ")
	response := s.respond(request[0], path, payload)
	if s.overflows(response) {
		return cmp.Or(s.cutListing(response), ":E1")
	}
	return response
}

// metadata describes the items at these paths, or returns nil if one is missing.
func (s *Modern) metadata(paths []string) (entries []map[string]string) {
	for _, o := range s.root.findAll(paths...) {
		if o == nil {
			return nil
		}
		types := map[kind]string{kindFloat: "f32", kindInt: fmt.Sprint("u", o.bits), kindBool: "bool", kindText: "string", kindFloats: "f32[]"}
		entries = append(entries, map[string]string{"name": o.name, "type": types[o.kind]})
	}
	return entries
}

func (s *Modern) fetchMetadata(payload string) string {
	var paths []string
	if json.Unmarshal([]byte(payload), &paths) != nil {
		return ":A0"
	}
	entries := s.metadata(paths)
	if entries == nil {
		return ":A4"
	}
	text, _ := json.Marshal(entries)
	return ":85 " + string(text)
}

func (s *Modern) respond(operator byte, path, payload string) string {
	o := s.root.find(path)
	switch {
	case strings.HasPrefix(path, "/") && s.nodes != nil:
		return s.forward(operator, path, payload)
	case strings.HasPrefix(path, "/"):
		return `:C5 "Invalid endpoint"`
	case path == "_Metadata" && s.hasMetadata:
		return s.fetchMetadata(payload)
	case o == nil:
		return modernNotFound
	case operator == '=':
		return s.update(o, payload)
	case operator == '!':
		return s.execute(o, payload)
	case operator != '?':
		return s.editSubset(o, strings.Trim(payload, `"`), operator == '+')
	case payload == "null" && o.kind == kindFunction:
		return ":85 " + quotedList(o.names)
	case payload == "null":
		return ":85 " + quotedList(o.childNames())
	case payload != "" || o.kind == kindFunction:
		return ":A0"
	case o.unreadable():
		return ":AF"
	case o.kind == kindGroup:
		return ":85 " + printPairs(o.children, "null")
	default:
		return ":85 " + o.print("null")
	}
}

func (s *Modern) update(group *object, payload string) string {
	var pairs map[string]json.RawMessage
	if json.Unmarshal([]byte(payload), &pairs) != nil {
		return `:A0 "JSON parsing error"`
	}
	for name, raw := range pairs {
		switch o := group.child(name); {
		case o == nil:
			return ":A4"
		case !o.writable:
			return `:A3 "Item ` + name + ` is read-only"`
		case o.protected && !s.loggedIn:
			return `:A1 "Authentication required for ` + name + `"`
		case o.store(raw):
		case o.kind == kindFloats:
			s.changes++
			return ":A0"
		default:
			return ":AF"
		}
		s.changes++
	}
	return ":84"
}

func (s *Modern) editSubset(subset *object, member string, add bool) string {
	switch {
	case subset.kind != kindSubset:
		return ":A5"
	case member == "":
		return ":AF"
	case s.root.find(member) == nil:
		return ":A4"
	}
	s.changes++
	subset.names = slices.DeleteFunc(slices.Clone(subset.names), func(name string) bool { return name == member })
	if !add {
		return ":82"
	}
	subset.names = append(subset.names, member)
	return ":81"
}

func (s *Modern) execute(o *object, payload string) string {
	var args []json.RawMessage
	switch {
	case o.kind != kindFunction:
		return `:A3 "` + o.name + ` is not executable"`
	case payload != "" && json.Unmarshal([]byte(payload), &args) != nil:
		return `:A0 "Invalid parameters"`
	case len(args) != len(o.names):
		return `:A0 "Wrong number of parameters"`
	}
	s.changes++
	return strings.TrimSpace(":84 " + o.run(args))
}

func (s *Modern) login(args []json.RawMessage) string {
	if s.loggedIn = string(args[0]) == `"`+Password+`"`; s.loggedIn {
		return "0"
	}
	return "-22"
}

func (s *Modern) preset(args []json.RawMessage) string {
	if !s.root.find("Conf/sNominalCapacity_Ah").store(args[0]) {
		return "-22"
	}
	s.root.find("Conf/sCellOvervoltage_V").number = 3.65
	return "0"
}

// live returns the members of mLive, or nil while it is switched off, and its period.
func (s *Modern) live() ([]*object, time.Duration) {
	if s.root.child("mLive") == nil || s.number("_Reporting/mLive/sEnable") == 0 {
		return nil, time.Second
	}
	return s.root.findAll(s.root.child("mLive").names...), time.Duration(max(s.number("_Reporting/mLive/sPeriod_ms"), 10)) * time.Millisecond
}

func (s *Modern) report() (string, time.Duration) {
	line, period := s.reportLine()
	if line == "" {
		return "", period
	}
	return line + checksum(line) + "\r\n", period
}

func (s *Modern) reportLine() (string, time.Duration) {
	source, path := s, "mLive"
	if ids := s.nodeIDs(); len(ids) > 0 {
		source, path = s.nodes[ids[0]], "/"+ids[0]+"/mLive"
	}
	members, period := source.live()
	if members == nil {
		return "", period
	}
	return "#" + path + " {" + nestedPairs(source.root, members) + "}", period
}

func nestedPairs(parent *object, members []*object) string {
	var pairs []string
	for _, o := range parent.children {
		if slices.Contains(members, o) {
			pairs = append(pairs, `"`+o.name+`":`+o.print("null"))
		} else if inside := nestedPairs(o, members); inside != "" {
			pairs = append(pairs, `"`+o.name+`":{`+inside+"}")
		}
	}
	return strings.Join(pairs, ",")
}
