package rap

import (
	"context"

	"edgebridge/adapters/internal/action"
	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/internal/base/suggest"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// deviceActions only read. All but the last can be aimed at a routed node.
func (s *session) deviceActions() action.Table {
	text := func(name string) point.Arg { return action.Optional(action.Text(name)) }
	node, code := text("node"), point.Arg{Name: "code", Type: point.TypeInt, Optional: true, Limits: point.Range(0, 0xFFFF)}
	return action.Table{
		{Name: "help", Reach: point.ReachNone, Label: "Help on the protocol's commands", Args: []point.Arg{text("command"), node}, Run: s.onNode(s.help)},
		{Name: "errors", Reach: point.ReachNone, Label: "Error codes", Args: []point.Arg{code, node}, Run: s.onNode(s.listErrors)},
		{Name: "routes", Reach: point.ReachNone, Label: "Routing table", Args: []point.Arg{text("destination"), node}, Run: s.onNode(s.listRoutes)},
		{Name: "ui", Reach: point.ReachNone, Label: "Menus, forms, panels and prompts", Args: []point.Arg{text("element"), node}, Run: s.onNode(s.readUI)},
		{Name: "nodes", Reach: point.ReachNone, Label: "Nodes that answer a broadcast", Run: action.Returning(s.listNodes)},
	}
}

// onNode runs an action on the node that its "node" argument names, or else on the attached one.
func (s *session) onNode(run func(context.Context, *node, point.Args) (point.Value, error)) action.Run {
	return action.Returning(func(ctx context.Context, args point.Args) (point.Value, error) {
		n, err := s.chosenNode(textOf(args["node"]))
		if err == nil {
			err = s.checkReachable(ctx, n)
		}
		if err != nil {
			return point.Null(), err
		}
		return run(ctx, n, args)
	})
}

func textOf(value point.Value) string {
	if value.IsNull() {
		return ""
	}
	return value.String()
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

func (s *session) help(ctx context.Context, n *node, args point.Args) (point.Value, error) {
	command := textOf(args["command"])
	if err := codec.CheckArgument(command); err != nil {
		return point.Null(), wire.Invalid(err)
	}
	reply, err := s.ask(ctx, n, codec.Request{Command: codec.CmdHelp, Args: command})
	return point.String(codec.JoinLines(reply.parts)), err
}

func (s *session) listErrors(ctx context.Context, n *node, args point.Args) (point.Value, error) {
	var code codec.Number
	code.Value, code.Given = args["code"].Uint()
	return askTable(ctx, s, n, codec.Request{Command: codec.CmdErrors, Args: code.String()}, codec.ParseErrorRow)
}

func (s *session) listRoutes(ctx context.Context, n *node, args point.Args) (point.Value, error) {
	r := codec.Request{Command: codec.CmdRoutes}
	if destination := textOf(args["destination"]); destination != "" {
		id, valid := codec.ParseTypedNodeID(destination)
		if named := s.namedNode(destination); named != nil {
			id = named.id
		} else if !valid {
			return point.Null(), point.Errorf(point.CodeInvalidValue, "destination: %s", expectedNodeID)
		}
		r.Args = id.String()
	}
	return askTable(ctx, s, n, r, codec.ParseRouteRow)
}

// askTable returns a reply with one row in each part as a JSON list.
func askTable[Row codec.ErrorRow | codec.RouteRow](ctx context.Context, s *session, n *node, r codec.Request, parse func(string) Row) (point.Value, error) {
	reply, err := s.ask(ctx, n, r)
	rows := []Row{}
	for _, part := range reply.parts {
		if part != "" {
			rows = append(rows, parse(part))
		}
	}
	return point.Marshal(rows), err
}
