package energy

import (
	"testing"

	"edgebridge/point"
)

func TestOnlyCountersBecomeMeasurements(t *testing.T) {
	const diagnostic, config = point.CategoryDiagnostic, point.CategoryConfig
	for _, c := range []struct {
		point.Point
		primary bool
	}{
		{point.Point{Path: "pInputTotal_Wh", Unit: "Wh", Category: diagnostic, Writable: true, Admin: true}, true},
		{point.Point{Path: "import", Unit: "kWh", Category: point.CategoryInternal}, true},
		{point.Point{Path: "stored", Unit: "Wh", Category: config, Counter: true}, true},
		{point.Point{Path: "total", Unit: "Wh", Category: diagnostic, Counter: true, CategoryByRule: true}, false},
		{point.Point{Path: "nameplate/WHRtg", Unit: "Wh", Category: diagnostic}, false},
		{point.Point{Path: "sBudget_Wh", Unit: "Wh", Category: config}, false},
		{point.Point{Path: "budget", Unit: "Wh", Category: diagnostic, Writable: true}, false},
		{point.Point{Path: "pDayCount", Category: diagnostic, Counter: true}, false},
	} {
		if c.Type = point.TypeFloat; (Category(&c.Point) == point.CategoryPrimary) != c.primary {
			t.Errorf("%s has the category %q", c.Path, Category(&c.Point))
		}
	}
}
