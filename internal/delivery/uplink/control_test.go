package uplink

import (
	"fmt"
	"testing"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/testkit"
)

func anyControl(*control) bool { return true }

func TestAControlQueueIsBoundedAndCountsItsDrops(t *testing.T) {
	for size, kept := range map[int]int{1: 50_000, 1 << 20: 15} {
		q, payload := controlQueue{drops: new(drop.Counter)}, make([]byte, size)
		for i := range kept + 7 {
			q.push(&control{Publish: retainedMessage(fmt.Sprint(i), payload)})
		}
		testkit.Equal(t, "kept, dropped and first", fmt.Sprint(q.length(), q.drops.Count(drop.MemoryFull), " ", string(q.popIf(anyControl).Topic)), fmt.Sprint(kept, 7, " 7"))
	}
}

func TestTheLatestRetainedMessageOfATopicGoesLast(t *testing.T) {
	q := controlQueue{drops: new(drop.Counter)}
	message := func(payload string, replaceable bool) *control {
		return &control{Publish: retainedMessage("t", []byte(payload)), replaceable: replaceable}
	}
	q.push(message("replaced", true))
	q.push(message("in flight", true))
	inFlight := q.popIf(anyControl)
	q.push(message("removal", false))
	q.push(message("latest", true))
	q.putBack([]*control{inFlight})
	testkit.Equal(t, "queue", fmt.Sprintf("%s, %s, %d", q.popIf(anyControl).Payload, q.popIf(anyControl).Payload, q.length()), "removal, latest, 0")
}
