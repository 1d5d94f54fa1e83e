package simulator

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"
)

// Legacy speaks v0.2 text mode, with the firmware's echo and invalid JSON.
type Legacy struct {
	*state
	published  []*object
	publishing bool
}

const (
	legacySuccess      = ":0 Success."
	legacyNotFound     = ":34 Data object not found."
	legacyWrongFormat  = ":35 Wrong format."
	legacyUnauthorized = ":38 Unauthorized."
)

func (s *Legacy) handler() handler { return s.withLateLineEnds(handler{scanTyped, s.answer, s.report}) }

func (s *Legacy) answer(request string) string {
	if len(request) < 2 {
		return ""
	}
	echo := fmt.Sprintf("Received Request (%d bytes): %s\n", len(request), request)
	if request[0] != '!' {
		return echo + "\n"
	}
	if answer, disturbed := s.disturbed(echo + ":37 Device busy.\n"); disturbed {
		return answer
	}
	name, payload, _ := strings.Cut(request[1:], " ")
	response := s.respond(name, payload)
	if s.restarting {
		s.restarting, s.publishing = false, false
		return echo
	}
	return echo + response + "\n"
}

func (s *Legacy) respond(name, payload string) string {
	var text string
	isText := json.Unmarshal([]byte(payload), &text) == nil
	category := s.root.child(name)
	switch {
	case name == "auth":
		if s.loggedIn = text == Password; s.loggedIn || payload == "" {
			return legacySuccess
		}
		return ":43 Wrong password."
	case name == "pub":
		return s.switchChannel(payload)
	case category == nil:
		return ":33 Unknown function."
	case payload == "" && (name == "exec" || len(category.children) == 0):
		return legacySuccess + " ]"
	case payload == "":
		return legacySuccess + " " + quotedList(category.childNames())
	case payload == "{}" && len(category.children) == 0:
		return legacySuccess + " }"
	case payload == "{}" && category.unreadable(), isText && category.child(text) != nil && category.child(text).broken:
		return ":32 Error."
	case payload == "{}":
		return legacySuccess + " " + printPairs(category.children, "nan")
	case !isText:
		return s.write(category, payload)
	case category.child(text) == nil:
		return legacyNotFound
	case name == "exec":
		s.changes++
		category.child(text).run(nil)
		return legacySuccess
	default:
		return legacySuccess + " " + category.child(text).print("nan")
	}
}

func (s *Legacy) write(category *object, payload string) string {
	var pairs map[string]json.RawMessage
	if json.Unmarshal([]byte(payload), &pairs) != nil {
		return legacyWrongFormat
	}
	for name, raw := range pairs {
		switch o := category.child(name); {
		case o == nil:
			return legacyNotFound
		case !o.writable || o.protected && !s.loggedIn:
			return legacyUnauthorized
		case !o.store(raw):
			return ":36 Data type not supported."
		}
		s.changes++
	}
	if s.cannotSave {
		return ":32 Error."
	}
	return legacySuccess
}

func (s *Legacy) switchChannel(payload string) string {
	if payload == "" {
		return legacySuccess + ` ["Serial_1s"]`
	}
	if payload[0] == '"' {
		return ":44 Unsupported request."
	}
	var switches map[string]bool
	if json.Unmarshal([]byte(payload), &switches) != nil {
		return legacyWrongFormat
	}
	on, named := switches["Serial_1s"]
	if !named {
		return legacyNotFound
	}
	s.publishing = on
	s.changes++
	return legacySuccess
}

func (s *Legacy) report() (string, time.Duration) {
	if !s.publishing {
		return "", time.Second
	}
	return "# " + printPairs(s.published, "nan") + "\n", time.Second
}
