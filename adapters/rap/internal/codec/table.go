package codec

import "strings"

// ErrorRow is a row of the error table. It has no code if the device's line is not in the manual's form.
type ErrorRow struct {
	Code    *Status `json:"code,omitempty"`
	Message string  `json:"message"`
}

// ParseErrorRow reads one part of the reply to [CmdErrors].
func ParseErrorRow(text string) ErrorRow {
	text = asUTF8(text)
	head, message, hasComma := strings.Cut(text, ",")
	if code, ok := parseStatus(strings.TrimSpace(head)); ok && hasComma {
		return ErrorRow{&code, strings.TrimSpace(message)}
	}
	return ErrorRow{Message: text}
}

// RouteRow is a row of the routing table. It has only Text if the device's line is not in the manual's form.
type RouteRow struct {
	Mask      *uint64 `json:"interface_mask,omitempty"`
	Interface string  `json:"interface,omitempty"`
	ID        string  `json:"node_id,omitempty"`
	Phone     string  `json:"phone,omitempty"`
	Text      string  `json:"text,omitempty"`
}

// ParseRouteRow reads one part of the reply to [CmdRoutes].
func ParseRouteRow(text string) RouteRow {
	text = asUTF8(text)
	first, last := strings.Index(text, ","), strings.LastIndex(text, ",")
	if first < last {
		mask, maskOK := ParseHex(text[:first])
		if id, idOK := ParseNodeID(strings.TrimSpace(text[last+1:])); maskOK && idOK {
			return RouteRow{Mask: &mask, Interface: strings.TrimSpace(text[first+1 : last]), ID: id.String(), Phone: id.Phone()}
		}
	}
	return RouteRow{Text: text}
}
