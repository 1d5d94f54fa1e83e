// Package config loads, defaults and validates the configuration. It knows no
// protocol: each declares its own options.
package config

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"edgebridge/point"
)

// Config is the whole configuration.
type Config struct {
	Gateway       string        `yaml:"gateway"`
	DataDir       string        `yaml:"data_dir" path:"true"`
	MQTT          MQTT          `yaml:"mqtt"`
	Broker        Broker        `yaml:"broker"`
	HTTP          HTTP          `yaml:"http"`
	Spool         Spool         `yaml:"spool"`
	Metrics       Metrics       `yaml:"metrics"`
	Log           Log           `yaml:"log"`
	HomeAssistant HomeAssistant `yaml:"homeassistant"`
	Sparkplug     Sparkplug     `yaml:"sparkplug"`
	Devices       []Device      `yaml:"devices"`
}

// MQTT is the connection to the broker.
type MQTT struct {
	// URLs are tried in order. With none, the embedded broker is used.
	URLs      []string      `yaml:"url,omitempty"`
	Username  string        `yaml:"username,omitempty"`
	Password  point.Secret  `yaml:"password,omitempty"`
	ClientID  string        `yaml:"client_id"`
	TLS       TLS           `yaml:"tls,omitempty"`
	Prefix    string        `yaml:"prefix"`
	QoS       int           `yaml:"qos"`
	Payload   string        `yaml:"payload" oneof:"json,plain"`
	KeepAlive time.Duration `yaml:"keepalive"`
	// Version is 5, 3.1.1, or auto for 5 with a fall back to 3.1.1.
	Version string `yaml:"version" oneof:"auto,5,3.1.1"`
	// Layout is points for a message for each reading, or batch. Its zero value means points.
	Layout string `yaml:"layout" oneof:"points,batch"`
	// BatchInterval is how long readings are gathered in the batch layout.
	BatchInterval time.Duration `yaml:"batch_interval"`
	// StateInterval is the least time between two states of a point in the batch layout.
	StateInterval Interval `yaml:"state_interval"`
}

// The layouts.
const (
	LayoutPoints = "points"
	LayoutBatch  = "batch"
)

// Broker is the embedded broker.
type Broker struct {
	Listen string `yaml:"listen"`
	Users  []User `yaml:"users,omitempty"`
}

// User may connect to the embedded broker.
type User struct {
	Name     string       `yaml:"name"`
	Password point.Secret `yaml:"password"`
}

// HTTP is the server for metrics, health and the status page.
type HTTP struct {
	// Listen is empty if the server is off.
	Listen string       `yaml:"listen"`
	Token  point.Secret `yaml:"token,omitempty"`
}

// DefaultHTTPListen is the address of the HTTP server unless another is given.
const DefaultHTTPListen = "127.0.0.1:9883"

// Spool keeps readings on disk while the broker is away.
type Spool struct {
	MaxSize Size `yaml:"max_size"`
	// SyncInterval is how long a message may wait in memory before it is stored.
	SyncInterval time.Duration `yaml:"sync_interval"`
}

// DefaultSyncInterval leaves time for a sync before a message is a second old.
const DefaultSyncInterval = 800 * time.Millisecond

// Metrics selects optional metrics.
type Metrics struct {
	Points bool `yaml:"points"`
}

// Log is what goes to standard error.
type Log struct {
	Level  string `yaml:"level" oneof:"debug,info,warn,error"`
	Format string `yaml:"format" oneof:"text,json"`
}

// HomeAssistant is MQTT discovery for Home Assistant.
type HomeAssistant struct {
	Enabled bool   `yaml:"enabled"`
	Prefix  string `yaml:"prefix"`
}

// Sparkplug makes the gateway a Sparkplug B edge node.
type Sparkplug struct {
	Enabled     bool   `yaml:"enabled"`
	Group       string `yaml:"group,omitempty"`
	PrimaryHost string `yaml:"primary_host,omitempty"`
}

// Device is one device and how its points are mirrored.
type Device struct {
	Name     string        `yaml:"name"`
	Protocol string        `yaml:"protocol"`
	Link     string        `yaml:"link"`
	Baud     int           `yaml:"baud,omitempty"`
	Poll     time.Duration `yaml:"poll"`
	Timeout  time.Duration `yaml:"timeout"`
	Access   point.Access  `yaml:"access" oneof:"read-only,read-write,admin"`
	Publish  string        `yaml:"publish" oneof:"changes,all"`
	Include  []string      `yaml:"include,omitempty"`
	Exclude  []string      `yaml:"exclude,omitempty"`
	Points   []Rule        `yaml:"points,omitempty"`
	Options  point.Options `yaml:"options"`
	// SerialNumber, if set, must be the one that the device reports, in any letter case.
	SerialNumber string `yaml:"serial_number,omitempty"`
	// Parity and StopBits are for serial ports. Their zero values mean none and 1.
	Parity   point.Parity `yaml:"parity,omitempty" oneof:"none,even,odd"`
	StopBits int          `yaml:"stop_bits,omitempty"`
	// Bitrate is that of the CAN bus behind an slcan link.
	Bitrate int `yaml:"bitrate,omitempty"`

	secrets []point.Secret
}

// Rule adjusts the points whose paths match. Later rules override earlier ones.
type Rule struct {
	Match       string         `yaml:"match"`
	Label       *string        `yaml:"label,omitempty"`
	Unit        *string        `yaml:"unit,omitempty"`
	Scale       *float64       `yaml:"scale,omitempty"`
	Offset      *float64       `yaml:"offset,omitempty"`
	Min         *float64       `yaml:"min,omitempty"`
	Max         *float64       `yaml:"max,omitempty"`
	Deadband    *float64       `yaml:"deadband,omitempty"`
	MinInterval *time.Duration `yaml:"min_interval,omitempty"`
	Writable    *bool          `yaml:"writable,omitempty"`
	Secret      *bool          `yaml:"secret,omitempty"`
	Category    string         `yaml:"category,omitempty" oneof:"primary,config,diagnostic,internal"`
}

// Settings returns the part of the device's configuration that its adapter sees.
func (d *Device) Settings() point.Settings {
	return point.Settings{
		Name: d.Name, Link: d.Link, Baud: d.Baud, Parity: d.Parity, StopBits: d.StopBits, Bitrate: d.Bitrate,
		Poll: d.Poll, Timeout: d.Timeout, Access: d.Access,
	}
}

// Secrets returns every secret among the device's options.
func (d *Device) Secrets() []point.Secret { return d.secrets }

// YAML returns the configuration with every default filled in and every secret masked.
func (c *Config) YAML() ([]byte, error) {
	var text bytes.Buffer
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	if err := encoder.Encode(c); err != nil {
		return nil, err
	}
	return text.Bytes(), encoder.Close()
}

func defaults(environment map[string]string) *Config {
	gateway, err := os.Hostname()
	if err != nil {
		gateway = "gateway"
	}
	return &Config{
		Gateway:       point.CleanName(gateway),
		DataDir:       defaultDataDir(environment),
		MQTT:          MQTT{Prefix: "edgebridge", QoS: 1, Payload: "json", KeepAlive: 20 * time.Second, Version: "auto", Layout: LayoutPoints, StateInterval: Interval(time.Second)},
		Broker:        Broker{Listen: "127.0.0.1:1883"},
		HTTP:          HTTP{Listen: DefaultHTTPListen},
		Spool:         Spool{MaxSize: 256 << 20, SyncInterval: DefaultSyncInterval},
		Log:           Log{Level: "info", Format: "text"},
		HomeAssistant: HomeAssistant{Prefix: "homeassistant"},
	}
}

func defaultDevice() Device {
	return Device{Poll: 5 * time.Second, Timeout: 2 * time.Second, Access: point.AccessReadWrite, Publish: "changes"}
}

func defaultDataDir(environment map[string]string) string {
	// systemd separates several state directories with colons.
	if first, _, _ := strings.Cut(environment["STATE_DIRECTORY"], ":"); first != "" {
		return first
	}
	if state := environment["XDG_STATE_HOME"]; filepath.IsAbs(state) {
		return filepath.Join(state, "edgebridge")
	}
	if home := environment["HOME"]; home != "" {
		return filepath.Join(home, ".local", "state", "edgebridge")
	}
	return "/var/lib/edgebridge"
}
