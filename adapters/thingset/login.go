package thingset

import (
	"context"
	"fmt"
	"time"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// loginState is what the last login to the device, or to one node, showed.
type loginState struct {
	at time.Time
	// missing means that it has no login, which is said only once.
	missing bool
}

// login sends the configured password to the device or to a node behind it. A
// refusal is reported here and is no reason to go offline: what needs no login still works.
func (s *session) login(ctx context.Context, nodeRoot *object) error {
	functions := s.tree.selectObjects(nodeRoot, func(o *object) bool {
		return o.role == roleFunction && o.nodeRoot() == nodeRoot && o.isLogin(s.tree.version)
	})
	var err error = point.Errorf(point.CodeUnsupported, "the device has no login function")
	if len(functions) > 0 {
		var result codec.Value
		if result, err = s.client.exec(ctx, functions[0], []point.Value{point.String(s.options.Password.Reveal())}); err == nil {
			err = loginFailure(result)
		}
	}
	missing := point.CodeOf(err) == point.CodeUnsupported && !mayPass(err)
	if refused(err) && !mayPass(err) && (!missing || !s.logins[nodeRoot].missing) {
		s.warn(onNode(nodeRoot, "the login failed; check options.password"), err)
	}
	s.logins[nodeRoot] = loginState{at: time.Now(), missing: missing}
	return err
}

// loginFailure looks at the result: v0.6 reports success for a wrong password too.
func loginFailure(result codec.Value) error {
	if code, isInt := valueOf(&result).Int(); isInt && code < 0 {
		return point.Errorf(point.CodeRejected, "the device refused the password").WithDeviceCode(int(code))
	}
	return nil
}

// withLogin makes a request. If the device refuses it for want of a login, which
// it forgets when it restarts, and the last login is at least minAge old,
// withLogin logs in and makes it once more.
func (s *session) withLogin(ctx context.Context, about *object, minAge time.Duration, request func() error) error {
	err := request()
	last, tried := s.logins[about.nodeRoot()]
	if !wantsLogin(err) || !tried || time.Since(last.at) < minAge {
		return err
	}
	if loginErr := s.login(ctx, about.nodeRoot()); point.CodeOf(loginErr) == point.CodeUnsupported {
		return err
	} else if refused(loginErr) {
		return fmt.Errorf("%w; the login failed too, so check options.password", err)
	} else if loginErr != nil {
		return loginErr
	}
	return request()
}
