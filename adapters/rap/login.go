package rap

import (
	"context"
	"fmt"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/point"
)

// logsIn is false with read-only access: every variable can be read without a login.
func (s *session) logsIn(n *node) bool {
	return n.level != "" && s.host.Settings().Access != point.AccessReadOnly
}

// loginNames returns the spelling in the dictionary, or else both: the manual's hyphen may be a misprint.
func (n *node) loginNames() []string {
	spellings := []string{"f_login-" + n.level, "f_login_" + n.level}
	for _, name := range spellings {
		if n.byName[name] != nil {
			return []string{name}
		}
	}
	return spellings
}

// login sends the configured password. A refusal is no reason to go offline:
// what needs no login still works.
func (s *session) login(ctx context.Context, n *node) (err error) {
	for _, name := range n.loginNames() {
		if _, err = s.ask(ctx, n, codec.Request{Command: codec.CmdCall, Name: name, Args: n.password.Reveal()}); statusOf(err) != codec.StatusNoSuchName {
			break
		}
	}
	if refused(err) {
		s.warn(fmt.Sprintf("%s refused the login as %s; check options.login and options.password: %v", n, n.level, err))
	}
	return err
}

// withLoginHint says what to do about a refusal for want of privilege.
func withLoginHint(n *node, err, loginErr error) error {
	switch {
	case statusOf(err) != codec.StatusNoPrivilege:
		return err
	case loginErr != nil:
		return fmt.Errorf("%w; the login as %s failed too, so check options.password", err, n.level)
	case n.level == "":
		return fmt.Errorf("%w; set options.login and options.password", err)
	default:
		return fmt.Errorf("%w; it needs a higher options.login than %s", err, n.level)
	}
}
