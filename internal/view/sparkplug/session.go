package sparkplug

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"edgebridge/internal/base/wake"
	"edgebridge/internal/delivery/mqtt"
	"edgebridge/internal/delivery/spool"
	spb "edgebridge/topics/sparkplug"
)

const (
	// gather is how long readings collect, so that they share a message.
	gather = 20 * time.Millisecond
	// maxUnconfirmed bounds the rounds that await their ping's answer.
	maxUnconfirmed = 8
	// drainTime is how long a stop waits for the broker.
	drainTime = 2 * time.Second
)

// session is one connection. One goroutine numbers and writes its messages.
type session struct {
	*Node
	conn     *mqtt.Conn
	url      string
	sequence uint8
	// unconfirmed are the rounds whose records stay in the spool. Sparkplug data has
	// QoS 0, so the answer to a ping after it stands in for an acknowledgement.
	unconfirmed []round
	confirmed   bool

	// The connection's reader sets these.
	pong                                     atomic.Uint64
	subscribed, rebirth, hostOn, hostWentOff atomic.Bool
}

type round struct {
	ping uint64
	upTo uint64
}

func (s *session) run(ctx context.Context) error {
	var readError error
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		readError = s.conn.Serve(mqtt.Handler{
			Message: s.handle, Subscribed: s.noteSubscribed,
			Pong: func(number uint64, _ time.Time) {
				s.pong.Store(number)
				s.wake.Send()
			},
		})
	}()
	defer s.conn.CloseAfter(ctx, drainTime+2*time.Second, ended)()
	defer s.online.Store(false)

	err := s.subscribe()
	if err == nil {
		err = s.publish(ctx, ended, false)
	}
	if err == nil && ctx.Err() != nil && s.online.Load() {
		draining, cancel := context.WithTimeout(context.Background(), drainTime)
		defer cancel()
		err = s.publish(draining, ended, true)
	}
	if err == nil && ctx.Err() != nil || errors.Is(err, mqtt.ErrMoveOn) {
		// Nothing may be published before the birth, so then the will must do.
		if death := s.death(); s.online.Load() {
			if s.conn.Limits.QoS1 {
				death.ID = 1
			}
			_ = s.conn.Publish(&death) // if it fails, the will says the same
		}
		s.conn.Disconnect(true)
	} else if err != nil {
		s.conn.Close()
	}
	<-ended
	if err == nil {
		err = readError
	}
	// Some brokers have a limit that they do not announce, and hang up on what passes it.
	if len(s.unconfirmed) > 0 && !s.confirmed && s.unconfirmed[0].ping > s.pong.Load() {
		s.dataBytes = max(s.dataBytes/4, minDataBytes)
	}
	return err
}

func (s *session) subscribe() error {
	filters := []mqtt.Subscription{{Filter: s.names.Topic("NCMD", ""), QoS: 1, Live: true}, {Filter: s.names.Topic("DCMD", "+"), QoS: 1, Live: true}}
	if host := s.Config.PrimaryHost; host != "" {
		filters = append(filters, mqtt.Subscription{Filter: spb.StateTopic(host), QoS: 1})
		s.spool.BrokerLost() // nobody takes readings until the host is there
		s.Logger.Info("waiting for the primary host", "host", host)
	} else {
		s.hostOn.Store(true)
	}
	s.rebirth.Store(true)
	return s.conn.Subscribe(filters...)
}

func (s *session) noteSubscribed(refusals error) {
	if refusals != nil {
		s.Logger.Error("the broker refused a Sparkplug subscription; trying again", "reason", refusals)
	}
	s.subscribed.Store(true)
	s.wake.Send()
}

// publish works until ctx or the connection ends, or, if untilEmpty is set, until
// nothing is waiting.
func (s *session) publish(ctx context.Context, ended <-chan struct{}, untilEmpty bool) error {
	// A primary host that is not on this broker may be on the next.
	var patience <-chan time.Time
	if len(s.MQTT.URLs) > 1 {
		patience = time.After(s.MQTT.KeepAlive)
	}
	for {
		if s.hostWentOff.Load() {
			return errHostOffline
		}
		if s.subscribed.Load() && s.hostOn.Load() {
			if err := s.round(); err != nil || untilEmpty && s.spool.Stats().Messages == 0 {
				return err
			}
		}
		select {
		case <-s.wake:
		case <-patience:
			if !s.hostOn.Load() && !s.hostWentOff.Load() {
				return errHostSilent
			}
		case <-ended:
			return nil
		case <-ctx.Done():
			return nil
		}
		if s.spool.Position(spool.Readings).Untaken() < recordsPerRound {
			_ = wake.Pause(ctx, gather) // the next select sees why it was cut short
		}
	}
}

func (s *session) round() error {
	for len(s.unconfirmed) > 0 && s.unconfirmed[0].ping <= s.pong.Load() {
		s.spool.Ack(spool.Readings, s.unconfirmed[0].upTo)
		s.unconfirmed, s.confirmed = s.unconfirmed[1:], true
	}
	if len(s.unconfirmed) >= maxUnconfirmed {
		return nil
	}
	if !s.online.Load() {
		s.spool.BrokerFound()
	}
	upTo := s.compose()
	s.online.Store(true)
	if upTo == 0 {
		return s.conn.Flush()
	}
	ping, err := s.conn.Ping()
	s.unconfirmed = append(s.unconfirmed, round{ping, upTo})
	if s.spool.Position(spool.Readings).Untaken() > 0 {
		s.wake.Send()
	}
	return err
}
