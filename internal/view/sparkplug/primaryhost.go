package sparkplug

import (
	"fmt"

	"edgebridge/internal/delivery/mqtt"
	spb "edgebridge/topics/sparkplug"
)

var (
	errHostOffline = fmt.Errorf("%w: the primary host is offline", mqtt.ErrMoveOn)
	errHostSilent  = fmt.Errorf("%w: the primary host has not said here that it is online", mqtt.ErrMoveOn)
)

func (s *session) handleState(payload []byte) {
	online, timestamp, ok := spb.ParseState(payload)
	if !ok {
		s.ignore(spb.StateTopic(s.Config.PrimaryHost), "it is not a host's state as of Sparkplug 3.0")
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if accepted := s.hostTimes[s.url]; timestamp < accepted {
		s.Logger.Warn("a state of the primary host is ignored, because this broker has given a newer one", "online", online, "timestamp", timestamp, "newer", accepted)
		return
	}
	s.hostTimes[s.url] = timestamp
	// Before the birth, and with no other broker to try, an offline host is only a reason to keep waiting.
	if wasOn := s.hostOn.Swap(online); !online && (wasOn || len(s.MQTT.URLs) > 1) {
		s.hostWentOff.Store(true)
	}
	s.wake.Send()
}
