package config

import (
	"cmp"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"
	"time"

	"edgebridge/point"
)

// validate checks what types alone cannot, and brings values to their one spelling.
func (l *loader) validate(c *Config) {
	l.checkName("gateway", c.Gateway)
	if c.DataDir == "" {
		l.mistake("data_dir", "is empty")
	}
	l.validateMQTT(&c.MQTT, c.Gateway)
	l.validateBroker(&c.Broker, len(c.MQTT.URLs) == 0)
	if strings.EqualFold(c.HTTP.Listen, "off") || c.HTTP.Listen == "" {
		c.HTTP.Listen = ""
	} else {
		l.checkListen("http.listen", c.HTTP.Listen)
	}
	const minTokenBytes = 16
	if c.HTTP.Token != "" && len(c.HTTP.Token) < minTokenBytes {
		l.mistake(l.secretKey("http.token"), "the token is shorter than %d characters; make one with: openssl rand -hex 16", minTokenBytes)
	}
	if c.Spool.MaxSize != 0 && c.Spool.MaxSize < 1<<20 {
		l.mistake("spool.max_size", "must be 0, or 1MiB or more")
	}
	if c.Spool.SyncInterval < 100*time.Millisecond || c.Spool.SyncInterval > time.Hour {
		l.mistake("spool.sync_interval", "must be from 100ms to 1h")
	}
	l.checkPrefix("homeassistant.prefix", &c.HomeAssistant.Prefix)
	if c.HomeAssistant.Enabled && c.MQTT.StateInterval == Off {
		l.mistake("mqtt.state_interval", "cannot be off while homeassistant is enabled, which reads the states")
	}
	if c.Sparkplug.Enabled {
		l.checkName("sparkplug.group", c.Sparkplug.Group)
		if c.Sparkplug.PrimaryHost != "" {
			l.checkName("sparkplug.primary_host", c.Sparkplug.PrimaryHost)
		}
	}
	l.validateDevices(c.Devices)
}

// secretKey returns the key under which a secret was given.
func (l *loader) secretKey(key string) string {
	if l.places[key+fileSuffix] != nil {
		return key + fileSuffix
	}
	return key
}

func (l *loader) checkName(key, name string) {
	if name == "" {
		l.mistake(key, "is missing")
	} else if clean := point.CleanName(name); clean != name {
		l.mistake(key, "%q cannot be one level of a topic; try %q", name, clean)
	}
}

func (l *loader) checkPrefix(key string, prefix *string) {
	*prefix = strings.TrimRight(*prefix, "/")
	for level := range strings.SplitSeq(*prefix, "/") {
		if point.CleanName(level) != level || strings.HasPrefix(*prefix, "$") {
			l.mistake(key, "%q cannot start a topic: it must not be empty, start with / or $, or hold + or #", *prefix)
		}
	}
}

func (l *loader) checkListen(key, address string) (loopback bool) {
	host, port, err := net.SplitHostPort(address)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		l.mistake(key, `%q is not an address such as "127.0.0.1:1883", or ":1883" for all interfaces`, address)
	}
	return strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback()
}

func (l *loader) validateBroker(b *Broker, used bool) {
	if !used && l.places["broker.listen"] == nil {
		return
	}
	if loopback := l.checkListen("broker.listen", b.Listen); used && !loopback && len(b.Users) == 0 {
		l.mistake("broker.listen", "anybody who can reach %s could command the devices; add broker.users, or listen on 127.0.0.1", b.Listen)
	}
	names := map[string]bool{}
	for i, user := range b.Users {
		key := fmt.Sprintf("broker.users[%d]", i)
		if user.Name == "" || names[user.Name] {
			l.mistake(key+".name", "each user needs a name of its own")
		}
		if user.Password == "" {
			l.mistake(key+".password", "is missing; give password or password_file")
		}
		names[user.Name] = true
	}
}

func (l *loader) validateMQTT(m *MQTT, gateway string) {
	l.checkPrefix("mqtt.prefix", &m.Prefix)
	if m.QoS != 0 && m.QoS != 1 {
		l.mistake("mqtt.qos", "must be 0 or 1")
	}
	if m.KeepAlive < time.Second || m.KeepAlive > time.Hour {
		l.mistake("mqtt.keepalive", "must be from 1s to 1h")
	}
	if m.BatchInterval > time.Hour {
		l.mistake("mqtt.batch_interval", "must be from 0s to 1h")
	}
	m.ClientID = cmp.Or(m.ClientID, strings.ReplaceAll(m.Prefix, "/", "-")+"-"+gateway)
	usesTLS := m.TLS != TLS{}
	for i := range m.URLs {
		key := "mqtt.url"
		if len(m.URLs) > 1 {
			key = fmt.Sprintf("mqtt.url[%d]", i)
		}
		m.URLs[i] = l.brokerURL(key, m.URLs[i], usesTLS, m)
	}
	if usesTLS && len(m.URLs) == 0 {
		l.mistake("mqtt.tls", "has no effect without mqtt.url")
	} else if _, err := m.TLS.Load(); err != nil {
		l.mistake("mqtt.tls", "%v", err)
	}
}

var brokerSchemes = map[string]struct{ name, port string }{
	"mqtt": {"mqtt", "1883"}, "tcp": {"mqtt", "1883"},
	"mqtts": {"mqtts", "8883"}, "ssl": {"mqtts", "8883"}, "tls": {"mqtts", "8883"},
	"ws": {"ws", "80"}, "wss": {"wss", "443"},
}

// brokerURL completes a URL, and moves credentials out of it so that it can be
// logged. No message repeats the text, which may hold a password.
func (l *loader) brokerURL(key, text string, usesTLS bool, m *MQTT) string {
	if !strings.Contains(text, "://") {
		if usesTLS {
			text = "mqtts://" + text
		} else {
			text = "mqtt://" + text
		}
	}
	parsed, err := url.Parse(text)
	if err != nil || parsed.Hostname() == "" || parsed.Fragment != "" || parsed.RawQuery != "" || strings.Contains(parsed.Path, "@") {
		l.mistake(key, "is not a URL such as mqtt://host:1883")
		return ""
	}
	scheme, known := brokerSchemes[parsed.Scheme]
	port := cmp.Or(parsed.Port(), scheme.port)
	switch number, err := strconv.ParseUint(port, 10, 16); {
	case !known:
		l.mistake(key, "the scheme %q is not one of mqtt, mqtts, ws, wss", parsed.Scheme)
	case err != nil || number == 0:
		l.mistake(key, "the port must be from 1 to 65535")
	case usesTLS && (scheme.name == "mqtt" || scheme.name == "ws"):
		l.mistake(key, "mqtt.tls is set, but %s:// is not encrypted; write %ss://", scheme.name, scheme.name)
	}
	if user := parsed.User; user != nil {
		password, hasPassword := user.Password()
		if m.Username != "" && m.Username != user.Username() || hasPassword && m.Password != "" && m.Password.Reveal() != password {
			l.mistake(key, "holds other credentials than mqtt.username and mqtt.password, or than another URL; give them once")
		}
		m.Username, m.Password = user.Username(), cmp.Or(point.Secret(password), m.Password)
	}
	complete := url.URL{Scheme: scheme.name, Host: net.JoinHostPort(parsed.Hostname(), port)}
	if strings.HasPrefix(scheme.name, "ws") {
		complete.Path = cmp.Or(parsed.Path, "/mqtt")
	}
	return complete.String()
}
