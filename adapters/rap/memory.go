package rap

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"

	"edgebridge/point"
)

const memoryFormat = 1

// memory keeps the dictionaries across reconnects and restarts, so that a silent
// node keeps its points, and labels and bits do not vanish while they are read again.
type memory struct {
	Format int              `json:"format"`
	Nodes  []rememberedNode `json:"nodes"`

	loaded bool
	stored [sha256.Size]byte
}

type rememberedNode struct {
	// ID is "" for the attached node.
	ID      string  `json:"node_id"`
	Found   bool    `json:"found,omitempty"`
	Objects []entry `json:"objects"`
}

func (m *memory) load(host point.Host) {
	if m.loaded {
		return
	}
	document, err := host.Load()
	if err == nil && document != nil {
		*m, err = parseMemory(document)
	}
	if err != nil {
		host.Logger().Warn("the stored dictionaries are unusable, so they are learnt again", "error", err)
	}
	m.loaded, m.stored = true, sha256.Sum256(document)
}

func parseMemory(document []byte) (m memory, err error) {
	if err := json.Unmarshal(document, &m); err != nil {
		return memory{}, err
	}
	if m.Format != memoryFormat {
		return memory{}, fmt.Errorf("they have format %d, not %d", m.Format, memoryFormat)
	}
	for _, n := range m.Nodes {
		if slices.ContainsFunc(n.Objects, func(e entry) bool { return !e.Shape.valid() || e.Name == "" || checkField(e.Name) != nil }) {
			return memory{}, fmt.Errorf("an object of the node %q is damaged", n.ID)
		}
	}
	return m, nil
}

func (n *node) memoryID() string {
	if n.routed() {
		return n.id.String()
	}
	return ""
}

func (m *memory) dictionary(n *node) []entry {
	for _, known := range m.Nodes {
		if known.ID == n.memoryID() {
			return known.Objects
		}
	}
	return nil
}

// remember stores the dictionaries if they have changed.
func (s *session) remember() {
	m := s.memory
	m.Format, m.Nodes = memoryFormat, nil
	for _, n := range s.nodes {
		known := rememberedNode{ID: n.memoryID(), Found: n.found}
		for _, o := range n.objects {
			known.Objects = append(known.Objects, o.entry)
		}
		m.Nodes = append(m.Nodes, known)
	}
	document, err := json.Marshal(m)
	sum := sha256.Sum256(document)
	if err == nil && sum != m.stored {
		err = s.host.Save(document)
	}
	if err != nil {
		s.host.Logger().Warn("the dictionaries could not be stored", "error", err)
		return
	}
	m.stored = sum
}
