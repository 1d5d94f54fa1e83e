package rap

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/point"
)

const cacheFormat = 1

// dictionaryCache keeps the dictionaries across reconnects and restarts, so that a silent
// node keeps its points, and labels and bits do not vanish while they are read again.
type dictionaryCache struct {
	Format int          `json:"format"`
	Nodes  []cachedNode `json:"nodes"`

	loaded bool
	stored [sha256.Size]byte
}

type cachedNode struct {
	// ID is "" for the attached node.
	ID      string  `json:"node_id"`
	Found   bool    `json:"found,omitempty"`
	Objects []entry `json:"objects"`
}

func (c *dictionaryCache) load(host point.Host) {
	if c.loaded {
		return
	}
	document, err := host.Load()
	if err == nil && document != nil {
		*c, err = parseCache(document)
	}
	if err != nil {
		host.Logger().Warn("the stored dictionaries are unusable, so they are learnt again", "error", err)
	}
	c.loaded, c.stored = true, sha256.Sum256(document)
}

func parseCache(document []byte) (c dictionaryCache, err error) {
	if err := json.Unmarshal(document, &c); err != nil {
		return dictionaryCache{}, err
	}
	if c.Format != cacheFormat {
		return dictionaryCache{}, fmt.Errorf("they have format %d, not %d", c.Format, cacheFormat)
	}
	for _, n := range c.Nodes {
		if slices.ContainsFunc(n.Objects, func(e entry) bool { return !e.Type.Valid() || e.Name == "" || codec.CheckField(e.Name) != nil }) {
			return dictionaryCache{}, fmt.Errorf("an object of the node %q is damaged", n.ID)
		}
	}
	return c, nil
}

func (n *node) cacheID() string {
	if n.routed() {
		return n.id.String()
	}
	return ""
}

func (c *dictionaryCache) dictionary(n *node) []entry {
	for _, known := range c.Nodes {
		if known.ID == n.cacheID() {
			return known.Objects
		}
	}
	return nil
}

// saveCache stores the dictionaries if they have changed.
func (s *session) saveCache() {
	c := s.cache
	c.Format, c.Nodes = cacheFormat, nil
	for _, n := range s.nodes {
		known := cachedNode{ID: n.cacheID(), Found: n.found}
		for _, o := range n.objects {
			known.Objects = append(known.Objects, o.entry)
		}
		c.Nodes = append(c.Nodes, known)
	}
	document, err := json.Marshal(c)
	sum := sha256.Sum256(document)
	if err == nil && sum != c.stored {
		err = s.host.Save(document)
	}
	if err != nil {
		s.host.Logger().Warn("the dictionaries could not be stored", "error", err)
		return
	}
	c.stored = sum
}
