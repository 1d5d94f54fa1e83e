package agent

import (
	"cmp"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"edgebridge/config"
	"edgebridge/internal/agent/control"
	"edgebridge/internal/link"
	"edgebridge/point"
)

// summary is the one line that "systemctl status" shows.
func (a *Agent) summary() string {
	devices, online := a.Bridge.Health(), 0
	for _, device := range devices {
		if device.Online {
			online++
		}
	}
	stats := a.uplink.Stats()
	broker := "connected to " + stats.URL
	if !stats.Connected {
		broker = "no broker: " + cmp.Or(stats.Reason, "connecting")
	}
	// A reason can hold a broker's own text, and a further line would be a further notice.
	return strings.Join(strings.Fields(fmt.Sprintf("%d of %d devices online; %s", online, len(devices), broker)), " ")
}

// Status is part of [control.Gateway].
func (s *service) Status() control.Status {
	status := control.Status{Summary: s.summary(), Connected: s.uplink.Stats().Connected, Root: s.Tree.Root(), HTTPAddress: s.HTTPAddress}
	for _, health := range s.Bridge.Health() {
		status.Devices = append(status.Devices, control.Device{
			Name: health.Name, Online: health.Online, Reason: health.Reason, Values: control.Highlights(s.Bridge.Snapshot(health.Name)),
		})
	}
	return status
}

// Identity is part of [control.Gateway].
func (s *service) Identity() control.Identity {
	s.mu.Lock()
	running := *s.config
	running.Devices = s.applied.Devices
	s.mu.Unlock()
	identity := control.Identity{Claims: Claims(&running), Route: s.route()}
	if s.source.File != "" {
		identity.File, _ = filepath.Abs(s.source.File)
	}
	return identity
}

func (a *Agent) route() string {
	type login struct {
		URL                                 []string
		Username, Password, Prefix, Version string
		KeepAlive                           time.Duration
		TLS                                 config.TLS
	}
	m := a.mqtt
	text, _ := yaml.Marshal(struct { // these types always have a YAML form
		Gateway string
		MQTT    login
	}{a.config.Gateway, login{m.URLs, m.Username, m.Password.Reveal(), m.Prefix, m.Version, m.KeepAlive, m.TLS}})
	return config.Escape(string(text))
}

// Claims names what a gateway with this configuration cannot share with another:
// its devices, and its place on each broker.
func Claims(c *config.Config) (claims []string) {
	for i := range c.Devices {
		device := &c.Devices[i]
		address, _ := link.Parse(device.Link, 0) // it has been validated
		claim := address.Identity()
		// Only a serial line needs one master. Behind a TCP gateway, each unit may have its own.
		if sharer, shares := device.Options.(point.LineSharer); shares && !address.IsSerial() {
			station := sharer.Station(device.Settings())
			claim += fmt.Sprintf(" with %s %q", station.IDKey, station.ID)
		}
		claims = append(claims, claim)
	}
	for _, url := range c.MQTT.URLs {
		claims = append(claims, fmt.Sprintf("the topics %s/%s on %s", c.MQTT.Prefix, c.Gateway, strings.Replace(url, "//127.0.0.1:", "//localhost:", 1)))
	}
	return claims
}
