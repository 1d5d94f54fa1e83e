// Package example is a whole adapter for a made-up thermostat. It answers the line
// "name?" with "name=21.5", and "name=19" with what it then holds.
package example

import (
	"context"
	"fmt"
	"strings"

	"edgebridge/adapters/internal/optioncheck"
	"edgebridge/adapters/internal/wire"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// Protocol describes the thermostat to the bridge.
func Protocol() point.Protocol {
	return point.Protocol{
		Name: "example", Baud: 9600,
		NewOptions: func() point.Options { return &options{Highest: 30} },
		Greetings:  [][]byte{[]byte("room?\n")},
		Recognise:  func(heard []byte) bool { return strings.Contains(string(heard), "room=") },
	}
}

type options struct {
	Highest float64 `yaml:"highest"`
}

func (o *options) Validate(point.Settings) []point.Problem {
	check := optioncheck.Options()
	check.Refuse(o.Highest <= 5, "highest", "must be above 5")
	return check.Problems()
}

// NewDriver can return the options, because nothing has to outlast a session.
func (o *options) NewDriver(point.Settings) point.Driver { return o }

func (o *options) Open(ctx context.Context, host point.Host) (point.Session, error) {
	port, err := wire.Open(ctx, host, 0, func(_ point.Direction, line []byte) string { return wire.ShowText(string(line)) })
	if err != nil {
		return nil, err
	}
	s := &session{host: host, exchange: wire.NewExchange[point.Sample](port)}
	lines := wire.Lines{Max: 80, TooLong: func() { port.Reject(nil, point.FaultFraming) }, Line: func(line []byte) {
		name, text, _ := strings.Cut(string(line), "=")
		if number, err := typed.Float(text); err != nil {
			port.Reject(line, point.FaultDecode)
		} else {
			port.Accept(line)
			s.exchange.Offer(point.Sample{Path: name, Value: point.Float(number)})
		}
	}}
	host.Go(func(context.Context) error { return port.Read(lines.Feed) })
	host.SetPoints([]point.Point{
		{Path: "room", Kind: point.KindState, Type: point.TypeFloat, Unit: "°C"},
		{Path: "target", Kind: point.KindState, Type: point.TypeFloat, Unit: "°C", Writable: true, Step: 0.5, Limits: point.Range(5, o.Highest)},
	})
	return s, s.Get(ctx, "room") // online only once it has answered
}

type session struct {
	host     point.Host
	exchange *wire.Exchange[point.Sample]
}

func (s *session) ask(ctx context.Context, path, request string) (point.Value, error) {
	reply, err := s.exchange.Ask(ctx, []byte(path+request+"\n"), func(reply point.Sample) bool { return reply.Path == path })
	if err == nil {
		s.host.Update(reply)
	}
	return reply.Value, err
}

func (s *session) Poll() (steps []point.Step) {
	for _, path := range []string{"room", "target"} {
		steps = append(steps, func(ctx context.Context) error { return s.Get(ctx, path) })
	}
	return steps
}

func (s *session) Get(ctx context.Context, path string) error {
	_, err := s.ask(ctx, path, "?")
	return err
}

func (s *session) Set(ctx context.Context, path string, value point.Value) (point.Outcome, error) {
	held, err := s.ask(ctx, path, fmt.Sprint("=", value))
	return point.Outcome{Value: held, ReadBack: true}, err
}

func (s *session) Call(context.Context, string, point.Args) (point.Outcome, error) {
	return point.Outcome{}, point.Errorf(point.CodeUnsupported, "the thermostat has no actions")
}
