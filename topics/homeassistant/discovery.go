// Package homeassistant turns points into Home Assistant's device-based MQTT
// discovery payloads, as pure functions.
package homeassistant

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"regexp"
	"slices"
	"strings"

	"edgebridge/bridge"
	"edgebridge/point"
	"edgebridge/topics"
)

const (
	// mostEnabled entities make a device page that a person can take in. Settings, and
	// then diagnostics, are disabled by default if they would take it past that.
	mostEnabled = 60
	// mostInternal points are offered as disabled entities; more are left out.
	mostInternal = 100
)

// Gateway is what all of a gateway's discovery payloads have in common.
type Gateway struct {
	// Prefix is Home Assistant's discovery prefix.
	Prefix string
	Tree   topics.Tree
	// Plain says that state payloads are bare values.
	Plain   bool
	Version string
	// WithoutLive leaves the live topic out of availability, for a broker that refuses it.
	WithoutLive bool
}

// BirthTopic is where Home Assistant says "online" when it starts.
func (g Gateway) BirthTopic() string { return g.Prefix + "/status" }

// Topic is the discovery topic of a device, or of the gateway itself if device is empty.
func (g Gateway) Topic(device string) string {
	return g.Prefix + "/device/" + g.identifier(device) + "/config"
}

var notInID = regexp.MustCompile(`[^a-z0-9]+`)

// stableID is readable, and ends in a hash because different names can read the same.
func stableID(readable string, exact ...string) string {
	digest := sha256.Sum256([]byte(strings.Join(exact, "\x00")))
	readable = strings.Trim(notInID.ReplaceAllString(strings.ToLower(readable), "_"), "_")
	return strings.TrimPrefix(readable[:min(len(readable), 60)]+"_", "_") + hex.EncodeToString(digest[:5])
}

func (g Gateway) identifier(device string) string {
	return stableID("edgebridge "+g.Tree.Gateway+" "+device, g.Tree.Root(), device)
}

// Announcement is the discovery message of one device.
type Announcement struct {
	root       root
	components []component
}

type root struct {
	Device           deviceInfo     `json:"device"`
	Origin           origin         `json:"origin"`
	Availability     []availability `json:"availability,omitempty"`
	AvailabilityMode string         `json:"availability_mode,omitempty"`
	QoS              int            `json:"qos"`
}

type deviceInfo struct {
	Identifiers  []string `json:"identifiers"`
	Name         string   `json:"name"`
	Manufacturer string   `json:"manufacturer,omitempty"`
	Model        string   `json:"model,omitempty"`
	Hardware     string   `json:"hw_version,omitempty"`
	Software     string   `json:"sw_version,omitempty"`
	Serial       string   `json:"serial_number,omitempty"`
	Via          string   `json:"via_device,omitempty"`
}

type origin struct {
	Name    string `json:"name"`
	Version string `json:"sw_version,omitempty"`
}

type availability struct {
	Topic string `json:"topic"`
}

// AnnounceGateway describes the gateway itself, through which its devices are connected.
func (g Gateway) AnnounceGateway() Announcement {
	id := g.identifier("")
	return Announcement{
		root: root{
			Device: deviceInfo{Identifiers: []string{id}, Name: g.Tree.Gateway, Model: "edgebridge", Software: g.Version},
			Origin: origin{"edgebridge", g.Version}, QoS: 1,
		},
		components: []component{connectivity(id, g.Tree.GatewayStatus())},
	}
}

// Announce describes a device, measurements first.
func (g Gateway) Announce(device string, description bridge.Description) Announcement {
	return g.AnnounceHeld(device, description, &Held{})
}

// AnnounceHeld is like Announce, with room for what the device has been seen to hold.
func (g Gateway) AnnounceHeld(device string, description bridge.Description, held *Held) Announcement {
	id, info := g.identifier(device), description.Info
	a := Announcement{root: root{
		Device: deviceInfo{
			Identifiers: []string{id}, Name: device, Via: g.identifier(""),
			Manufacturer: info["manufacturer"], Model: cmp.Or(info["model"], description.Protocol),
			Hardware: info["hardware_version"], Software: info["firmware_version"], Serial: info["serial_number"],
		},
		Origin:       origin{"edgebridge", g.Version},
		Availability: []availability{{g.Tree.GatewayStatus()}, {g.Tree.Status(device)}}, AvailabilityMode: "all", QoS: 1,
	}}
	if !g.WithoutLive {
		a.root.Availability = append(a.root.Availability, availability{g.Tree.Live()})
	}
	var entities, elements []component
	for i := range description.Points {
		p := &description.Points[i]
		extent := held.of(p)
		if c, ok := g.entity(device, p, description.Access, extent); ok {
			entities, elements = append(entities, c), append(elements, g.elements(device, p, extent.elements)...)
		}
	}
	isInternal := func(c component) bool { return c.place == point.CategoryInternal }
	// Elements do not count here, or an array's first reading could take entities away.
	tooManyInternals := count(entities, isInternal) > mostInternal
	if entities = append(entities, elements...); tooManyInternals {
		entities = slices.DeleteFunc(entities, isInternal)
	}
	a.components = arrange(entities, g.linkEntities(device))
	return a
}

func count(components []component, matches func(component) bool) (n int) {
	for _, c := range components {
		if matches(c) {
			n++
		}
	}
	return n
}

// arrange orders the entities, tells those of one name apart, and disables those for which there is no room.
func arrange(entities, link []component) (arranged []component) {
	groups, names := map[point.Category][]component{}, map[string]int{}
	for _, c := range link {
		names[c.Name]++
	}
	for _, c := range entities {
		groups[c.place] = append(groups[c.place], c)
		names[c.Name]++
	}
	room := mostEnabled - len(link)
	for _, category := range []point.Category{point.CategoryPrimary, point.CategoryConfig, point.CategoryDiagnostic, point.CategoryInternal} {
		group := groups[category]
		wanting := count(group, func(c component) bool { return c.Enabled == nil })
		enabled := category == point.CategoryPrimary || category != point.CategoryInternal && wanting <= room
		if enabled {
			room -= wanting
		}
		slices.SortStableFunc(group, func(x, y component) int { return cmp.Compare(min(len(x.CommandTopic), 1), min(len(y.CommandTopic), 1)) })
		for _, c := range group {
			if names[c.Name] > 1 {
				c.Name += " (" + c.path + ")"
			}
			if !enabled {
				c.Enabled = new(false)
			}
			arranged = append(arranged, c)
		}
	}
	return append(arranged, link...)
}

// Keys returns the keys of the components, to be kept for a later Payload.
func (a Announcement) Keys() []string {
	keys := make([]string, len(a.components))
	for i, c := range a.components {
		keys[i] = c.key
	}
	return keys
}

// Payload returns the message. Home Assistant keeps a component that is merely
// left out, so the keys of those that are gone must be sent once as removals.
func (a Announcement) Payload(removals []string) []byte {
	components := slices.Clone(a.components)
	for _, key := range removals {
		platform, _, _ := strings.Cut(key, "-")
		components = append(components, component{key: key, Platform: platform})
	}
	// A map would lose the order, in which Home Assistant creates the entities.
	payload := point.Marshal(a.root).Bytes()
	payload = append(payload[:len(payload)-1], `,"components":{`...)
	for i, c := range components {
		if i > 0 {
			payload = append(payload, ',')
		}
		payload = point.Marshal(c).AppendJSON(append(point.String(c.key).AppendJSON(payload), ':'))
	}
	return append(payload, "}}"...)
}
