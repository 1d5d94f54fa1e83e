package rap

import (
	"context"
	"strconv"
	"strings"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// maxUIRequests bounds how long the tree takes.
const maxUIRequests = 1000

// uiType returns the name of a UI element's type, or "" for other objects.
func uiType(t codec.ObjectType) string {
	switch t.Role {
	case codec.RoleAnyKey:
		return "any_key"
	case codec.RoleConfirmation:
		return "confirmation"
	case codec.RoleForm:
		return "form"
	case codec.RoleMenu:
		return "menu"
	case codec.RolePanel:
		return "panel"
	default:
		return ""
	}
}

func hasItems(t codec.ObjectType) bool {
	return t.Role == codec.RoleForm || t.Role == codec.RoleMenu || t.Role == codec.RolePanel
}

// uiElement is a node of the tree. Elements link to each other in circles, so each
// is written out once, and is only named, with Repeated, where it comes again.
type uiElement struct {
	// Entry is the text of the menu item that leads here.
	Entry    string       `json:"entry,omitempty"`
	Type     string       `json:"type"`
	Name     string       `json:"name,omitempty"`
	Path     string       `json:"path,omitempty"`
	Repeated bool         `json:"repeated,omitempty"`
	Title    string       `json:"title,omitempty"`
	Prompt   string       `json:"prompt,omitempty"`
	Items    []*uiElement `json:"items,omitempty"`
	Action   *uiElement   `json:"action,omitempty"`
	Yes      *uiElement   `json:"yes,omitempty"`
	No       *uiElement   `json:"no,omitempty"`
	Next     *uiElement   `json:"next,omitempty"`
}

// uiReader builds the tree. After its first error it makes no more requests.
type uiReader struct {
	session  *session
	node     *node
	byIndex  map[uint64]*object
	seen     map[*object]bool
	elements int
	requests int
	err      error
}

// readUI returns a list of trees: all, or the one below the "element" argument.
func (s *session) readUI(ctx context.Context, n *node, args point.Args) (point.Value, error) {
	if n.phase != ready {
		return point.Null(), point.Errorf(point.CodeBusy, "the dictionary of %s is still being read", n)
	}
	u := &uiReader{session: s, node: n, byIndex: map[uint64]*object{}, seen: map[*object]bool{}}
	var elements []*object
	for _, o := range n.objects {
		if u.byIndex[o.index] = o; o.Type.IsUI() {
			elements = append(elements, o)
		}
	}
	u.elements = len(elements)
	trees := []*uiElement{}
	if name := textOf(args["element"]); name != "" {
		o := n.byName[name]
		if o == nil || !o.Type.IsUI() {
			return point.Null(), point.Errorf(point.CodeInvalidValue, "%s has no UI element %s", n, typed.Shorten(name))
		}
		trees, elements = append(trees, u.element(ctx, o)), nil
	}
	// Roots first, then whatever no root leads to.
	for _, rootsOnly := range []bool{true, false} {
		for _, o := range elements {
			if !u.seen[o] && (!rootsOnly || u.isRoot(ctx, o)) {
				trees = append(trees, u.element(ctx, o))
			}
		}
	}
	return point.Marshal(trees), u.err
}

// query returns a response, or false if the device has none: that is also how a list of items ends.
func (u *uiReader) query(ctx context.Context, o *object, letter, args string) (string, bool) {
	if u.requests++; u.requests > maxUIRequests && u.err == nil {
		u.err = point.Errorf(point.CodeUnsupported, "the tree takes more than the limit of %d requests; ask for one element", maxUIRequests)
	}
	if u.err == nil {
		u.err = point.Yield(ctx, u.session.host, 0)
	}
	if u.err != nil {
		return "", false
	}
	r := codec.Request{Command: "?U" + o.Type.Role + letter, Name: o.Name, Args: args}
	reply, err := u.session.ask(ctx, u.node, r)
	if unreached(err) {
		reply, err = u.session.ask(ctx, u.node, r)
	}
	if err != nil {
		if !refused(err) {
			u.err = err
		}
		return "", false
	}
	return strings.Join(reply.parts, ""), true
}

func (u *uiReader) text(ctx context.Context, o *object, letter, args string) string {
	response, _ := u.query(ctx, o, letter, args)
	return codec.DisplayText(response)
}

// target returns the object at the index that a query gives, if there is one.
func (u *uiReader) target(ctx context.Context, o *object, letter, args string) (target *object, answered bool) {
	response, answered := u.query(ctx, o, letter, args)
	if index, isHex := codec.ParseHex(response); isHex {
		target = u.byIndex[index]
	}
	return target, answered
}

func (u *uiReader) isRoot(ctx context.Context, o *object) bool {
	if !hasItems(o.Type) {
		return false
	}
	parent, _ := u.target(ctx, o, "p", "")
	return parent == nil || parent == o || !parent.Type.IsUI()
}

func (u *uiReader) follow(ctx context.Context, o *object, letter, args string) *uiElement {
	switch target, answered := u.target(ctx, o, letter, args); {
	case !answered:
		return nil
	case target == nil:
		return &uiElement{Type: "unknown"}
	default:
		return u.element(ctx, target)
	}
}

func (u *uiReader) element(ctx context.Context, o *object) *uiElement {
	e := &uiElement{Type: uiType(o.Type), Name: o.Name, Repeated: u.seen[o]}
	switch {
	case o.Type.IsVariable():
		e.Type, e.Path = "variable", o.path
	case o.Type.Role == codec.RoleFunction:
		e.Type, e.Path = "function", o.path
	case !e.Repeated:
		u.session.host.Event(point.ProgressEvent(point.DeviceActions+"/ui", int64(len(u.seen)), int64(u.elements)))
		u.seen[o] = true
		u.fill(ctx, e, o)
	}
	return e
}

func (u *uiReader) fill(ctx context.Context, e *uiElement, o *object) {
	switch o.Type.Role {
	case codec.RoleAnyKey:
		e.Prompt, e.Next = u.text(ctx, o, "P", ""), u.follow(ctx, o, "n", "")
		return
	case codec.RoleConfirmation:
		e.Prompt, e.Action = u.text(ctx, o, "P", ""), u.follow(ctx, o, "a", "")
		e.Yes, e.No = u.follow(ctx, o, "A", ""), u.follow(ctx, o, "D", "")
		return
	}
	e.Title = u.text(ctx, o, "t", "")
	for {
		number := strconv.Itoa(len(e.Items))
		item := u.follow(ctx, o, "i", number)
		if item == nil {
			return
		}
		if o.Type.Role == codec.RoleMenu {
			item.Entry = u.text(ctx, o, "P", number)
		}
		e.Items = append(e.Items, item)
	}
}
