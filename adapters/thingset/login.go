package thingset

import (
	"context"
	"fmt"
	"time"

	"edgebridge/point"
)

// login sends the configured password. A refusal is reported here and is no
// reason to go offline: what needs no login still works.
func (s *session) login(ctx context.Context) error {
	s.lastLogin = time.Now()
	functions := s.tree.selectObjects(s.tree.root, func(o *object) bool { return o.role == roleFunction && o.isLogin(s.tree.version) })
	var err error = point.Errorf(point.CodeUnsupported, "the device has no login function")
	if len(functions) > 0 {
		var result node
		if result, err = s.client.exec(ctx, functions[0], []point.Value{point.String(s.options.Password.Reveal())}); err == nil {
			err = loginFailure(result)
		}
	}
	if refused(err) {
		s.host.Logger().Warn("the login failed; check options.password", "error", err)
		s.host.Event(point.LogEvent("error", "the login failed: "+err.Error()))
	}
	return err
}

// loginFailure looks at the result: v0.6 reports success for a wrong password too.
func loginFailure(result node) error {
	if code, isInt := result.value().Int(); isInt && code < 0 {
		return point.Errorf(point.CodeRejected, "the device refused the password").WithDeviceCode(int(code))
	}
	return nil
}

// withLogin makes a request. If the device refuses it for want of a login, which
// it forgets when it restarts, and the last login is at least minAge old,
// withLogin logs in and makes it once more.
func (s *session) withLogin(ctx context.Context, minAge time.Duration, request func() error) error {
	err := request()
	if !wantsLogin(err) || s.options.Password == "" || s.lastLogin.IsZero() || time.Since(s.lastLogin) < minAge {
		return err
	}
	if loginErr := s.login(ctx); refused(loginErr) {
		return fmt.Errorf("%w; the login failed too, so check options.password", err)
	} else if loginErr != nil {
		return loginErr
	}
	return request()
}
