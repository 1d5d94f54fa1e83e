package optioncheck

import (
	"errors"
	"fmt"
	"testing"

	"edgebridge/internal/testkit"
)

func TestNestedCheckersShareOneList(t *testing.T) {
	device := New()
	device.Refuse(false, "poll", "is fine")
	device.Check("link", nil)
	testkit.Equal(t, "mistakes", len(device.Problems()), 0)
	device.Refuse(true, "baud", "%d is too fast", 9)
	device.At("options").Item("nodes", 2).Check("id", errors.New("100% wrong"))
	testkit.Equal(t, "mistakes", fmt.Sprint(device.Problems()), "[{baud 9 is too fast} {options.nodes[2].id 100% wrong}]")
}
