package thingset

import (
	"encoding/json"
	"fmt"
	"hash/crc32"
	"strings"
	"time"
)

// modernSim speaks v0.6 text mode with checksums.
type modernSim struct {
	*simDevice
}

const modernNotFound = `:A4 "Invalid endpoint"`

func simChecksum(text string) string { return fmt.Sprintf(" %08X#", crc32.ChecksumIEEE([]byte(text))) }

func (s *modernSim) answer(request string) string {
	if at := len(request) - 10; at > 0 && strings.HasSuffix(request, "#") {
		if request[at:] != simChecksum(request[:at]) {
			return ""
		}
		request = request[:at]
	}
	if request == "" || !strings.Contains("?=!", request[:1]) {
		return ""
	}
	path, payload, _ := strings.Cut(request[1:], " ")
	response := s.respond(request[0], path, payload)
	if s.restarting {
		s.restarting = false
		return "*** Booting Zephyr OS ***\r\n"
	}
	return response + simChecksum(response) + "\r\n"
}

func (s *modernSim) respond(operator byte, path, payload string) string {
	o := s.root.find(path)
	switch {
	case strings.HasPrefix(path, "/"):
		return `:C5 "Invalid endpoint"`
	case o == nil:
		return modernNotFound
	case operator == '=':
		return s.update(o, payload)
	case operator == '!':
		return s.execute(o, payload)
	case payload == "null":
		return ":85 " + quotedList(o.childNames())
	case payload != "" || o.kind == simFunction:
		return ":A0"
	case o.kind == simGroup:
		return ":85 " + printPairs(o.children, "null")
	default:
		return ":85 " + o.print("null")
	}
}

func (s *modernSim) update(group *simObject, payload string) string {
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
		case !o.store(raw):
			return ":AF"
		}
		s.changes++
	}
	return ":84"
}

func (s *modernSim) execute(o *simObject, payload string) string {
	var args []json.RawMessage
	switch {
	case o.kind != simFunction:
		return `:A3 "` + o.name + ` is not executable"`
	case payload != "" && json.Unmarshal([]byte(payload), &args) != nil:
		return `:A0 "Invalid parameters"`
	case len(args) != len(o.names):
		return `:A0 "Wrong number of parameters"`
	}
	s.changes++
	return strings.TrimSpace(":84 " + o.run(args))
}

func (s *modernSim) login(args []json.RawMessage) string {
	if s.loggedIn = string(args[0]) == `"`+simPassword+`"`; s.loggedIn {
		return "0"
	}
	return "-22"
}

func (s *modernSim) preset(args []json.RawMessage) string {
	if !s.root.find("Conf/sNominalCapacity_Ah").store(args[0]) {
		return "-22"
	}
	s.root.find("Conf/sCellOvervoltage_V").number = 3.65
	return "0"
}

func (s *modernSim) report() (string, time.Duration) {
	period := time.Duration(max(s.number("_Reporting/mLive/sPeriod_ms"), 10)) * time.Millisecond
	if s.number("_Reporting/mLive/sEnable") == 0 {
		return "", time.Second
	}
	var groups []string
	for _, group := range s.root.children {
		var members []*simObject
		for _, path := range s.root.child("mLive").names {
			if name, inside := strings.CutPrefix(path, group.name+"/"); inside {
				members = append(members, group.child(name))
			}
		}
		if len(members) > 0 {
			groups = append(groups, `"`+group.name+`":`+printPairs(members, "null"))
		}
	}
	line := "#mLive {" + strings.Join(groups, ",") + "}"
	return line + simChecksum(line) + "\r\n", period
}
