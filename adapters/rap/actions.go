package rap

import (
	"context"
	"strings"

	"edgebridge/adapters/internal/wire"
	"edgebridge/internal/base/suggest"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// deviceActions only read. All but the last can be aimed at a routed node.
func deviceActions() []point.Point {
	action := func(name, label string, args ...point.Arg) point.Point {
		for i := range args {
			args[i].Optional = true
		}
		return point.Point{Path: point.DeviceActions + "/" + name, Kind: point.KindAction, Label: label, Category: point.CategoryInternal, Args: args}
	}
	text := func(name string) point.Arg { return point.Arg{Name: name, Type: point.TypeString} }
	return []point.Point{
		action("help", "Help on the protocol's commands", text("command"), text("node")),
		action("errors", "Error codes", point.Arg{Name: "code", Type: point.TypeInt, Limits: point.Range(0, 0xFFFF)}, text("node")),
		action("routes", "Routing table", text("destination"), text("node")),
		action("ui", "Menus, forms, panels and prompts", text("element"), text("node")),
		action("nodes", "Nodes that answer a broadcast"),
	}
}

func textOf(value point.Value) string {
	if value.IsNull() {
		return ""
	}
	return value.String()
}

func (s *session) callDeviceAction(ctx context.Context, action string, args point.Args) (point.Value, error) {
	if action == "nodes" {
		return s.listNodes(ctx)
	}
	n, err := s.chosenNode(textOf(args["node"]))
	if err == nil {
		err = s.reach(ctx, n)
	}
	if err != nil {
		return point.Null(), err
	}
	switch action {
	case "help":
		return s.help(ctx, n, textOf(args["command"]))
	case "errors":
		code, isGiven := args["code"].Uint()
		return askTable(ctx, s, n, request{command: cmdErrors, args: hexField{code, isGiven}.String()}, parseErrorRow)
	case "routes":
		r := request{command: cmdRoutes}
		if destination := textOf(args["destination"]); destination != "" {
			id, valid := readTypedNodeID(destination)
			if named := s.namedNode(destination); named != nil {
				id = named.id
			} else if !valid {
				return point.Null(), point.Errorf(point.CodeInvalidValue, "destination: %s", expectedNodeID)
			}
			r.args = id.String()
		}
		return askTable(ctx, s, n, r, parseRouteRow)
	default:
		return s.readUI(ctx, n, textOf(args["element"]))
	}
}

func (s *session) chosenNode(name string) (*node, error) {
	if n := s.namedNode(name); n != nil {
		return n, nil
	}
	var names []string
	for _, n := range s.nodes[1:] {
		names = append(names, n.name)
	}
	return nil, point.Errorf(point.CodeInvalidValue, "there is no node %s%s", typed.Shorten(name), suggest.Hint(name, names))
}

func (s *session) help(ctx context.Context, n *node, command string) (point.Value, error) {
	if err := checkArgument(command); err != nil {
		return point.Null(), wire.Invalid(err)
	}
	reply, err := s.ask(ctx, n, request{command: cmdHelp, args: command})
	return point.String(joinLines(reply.parts)), err
}

// askTable returns a reply with one row in each part as a JSON list.
func askTable[Row errorRow | routeRow](ctx context.Context, s *session, n *node, r request, parse func(string) Row) (point.Value, error) {
	reply, err := s.ask(ctx, n, r)
	rows := []Row{}
	for _, part := range reply.parts {
		if part != "" {
			rows = append(rows, parse(asUTF8(part)))
		}
	}
	return point.Marshal(rows), err
}

// errorRow has no code if the device's line is not in the manual's form.
type errorRow struct {
	Code    *status `json:"code,omitempty"`
	Message string  `json:"message"`
}

func parseErrorRow(text string) errorRow {
	head, message, hasComma := strings.Cut(text, ",")
	if code, ok := parseStatus(strings.TrimSpace(head)); ok && hasComma {
		return errorRow{&code, strings.TrimSpace(message)}
	}
	return errorRow{Message: text}
}

// routeRow has only Text if the device's line is not in the manual's form.
type routeRow struct {
	Mask      *uint64 `json:"interface_mask,omitempty"`
	Interface string  `json:"interface,omitempty"`
	ID        string  `json:"node_id,omitempty"`
	Phone     string  `json:"phone,omitempty"`
	Text      string  `json:"text,omitempty"`
}

func parseRouteRow(text string) routeRow {
	first, last := strings.Index(text, ","), strings.LastIndex(text, ",")
	if first < last {
		mask, maskOK := parseHex(text[:first])
		if id, idOK := parseNodeID(strings.TrimSpace(text[last+1:])); maskOK && idOK {
			return routeRow{Mask: &mask, Interface: strings.TrimSpace(text[first+1 : last]), ID: id.String(), Phone: id.phone()}
		}
	}
	return routeRow{Text: text}
}
