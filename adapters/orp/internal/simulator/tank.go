// Package simulator is an ORP asset: a rainwater tank's controller. It does not use
// the adapter's codec, so that a mistake in one shows in the other.
package simulator

import (
	"fmt"
	"math"
	"strconv"
	"sync"
	"time"

	"edgebridge/internal/sim"
)

// firmware is how a simulated asset speaks.
type firmware struct {
	// syncs: it takes SYN as the cue to create its resources, and takes files.
	syncs        bool
	acknowledges bool
	at           bool
	// python: like the vendor's Python client, it counts in binary, answers SYN with version 1,
	// and stops receiving at sequence bytes that are not digits.
	python bool
	// deafAfterSYN: like the vendor's evaluation library, it stops receiving at any SYN.
	deafAfterSYN bool
}

// Models returns a rainwater tank's controller with five kinds of firmware.
func Models() []sim.Model {
	model := func(variant, demoName string, f firmware) sim.Model {
		tour := sim.Tour{
			Reading: "tank/level/value", Counter: "heartbeat", Setting: "pump/speed", Values: [2]string{"40", "75.5"},
			Action: "pump/prime", SilenceIsNormal: true,
		}
		if !f.at {
			tour.AdminAction = "_device/abort_transfer"
		}
		return sim.Model{Variant: variant, DemoName: demoName, Tour: tour, New: func() sim.Device { return newTank(f) }}
	}
	return []sim.Model{
		model("v2", "tank", firmware{syncs: true, acknowledges: true}),
		model("v1", "", firmware{}),
		model("at", "", firmware{at: true}),
		model("python", "", firmware{python: true, acknowledges: true}),
		model("evaluation", "", firmware{deafAfterSYN: true}),
	}
}

// tank is the asset's state, which outlasts a connection.
type tank struct {
	firmware
	mu            sync.Mutex
	created, deaf bool
	outputs       map[string]string
	// clampsSpeed and thermometerBroken are habits.
	clampsSpeed, thermometerBroken bool
	level                          float64
	levelAt                        time.Time
	beats                          int
	calls, changes                 int
	// installed holds the hash of each file that has come.
	installed map[string]string
}

func newTank(f firmware) sim.Device {
	t := &tank{
		firmware: f, level: 62, levelAt: time.Now(), installed: map[string]string{},
		outputs: map[string]string{"pump/run": "true", "pump/speed": "55.000000", "display/text": "Rainwater"},
	}
	count := func(counter *int) func() int {
		return func() int {
			t.mu.Lock()
			defer t.mu.Unlock()
			return *counter
		}
	}
	adopt := func(habit *bool) {
		t.mu.Lock()
		defer t.mu.Unlock()
		*habit = true
	}
	habits := sim.Habits{BreakObject: func() string {
		adopt(&t.thermometerBroken)
		return "tank/temperature"
	}}
	if f.acknowledges {
		habits.RefuseButApply = func() (path, input string) {
			adopt(&t.clampsSpeed)
			return "pump/speed", "150"
		}
	}
	return sim.Device{Serve: t.serve, Habits: habits, Calls: count(&t.calls), Changes: count(&t.changes), Options: func(map[string]int) string {
		switch {
		case f.at:
			return "{framing: at, sensor_period: 1s}"
		case f.deafAfterSYN:
			return "{send_syn: false, sensor_period: 1s}"
		default:
			return "{sensor_period: 1s}"
		}
	}}
}

// setUp lists the requests, without their sequence, that create the resources.
func (t *tank) setUp() []string {
	requests := []string{
		"SNPtank/level,U%", "INPtank/temperature,UdegC", "INPpump/flow,UL/min", "ITPpump/primed",
		"IJPpump/health", `EJPpump/health,D{"primes":3,"dry":false}`, "INPheartbeat",
		"OBPpump/run", "G.Ppump/run", "ONPpump/speed,U%", "G.Ppump/speed", "OSPdisplay/text", "G.Pdisplay/text", "OTPpump/prime",
		"H.Ppump/run", "H.Ppump/speed", "H.Pdisplay/text", "H.Ppump/prime",
	}
	if t.syncs {
		requests = append(requests, "IJPfiles/received", "H.P/files/list/value", "L1")
	}
	return requests
}

// flow is in litres a minute.
func (t *tank) flow() float64 {
	speed, _ := strconv.ParseFloat(t.outputs["pump/speed"], 64)
	if t.outputs["pump/run"] != "true" || t.level <= 0 {
		return 0
	}
	return min(max(speed, 0), 100) * 0.4
}

// sampleLevel lets rain fill the tank, less so as it nears the overflow, while the pump drains it.
func (t *tank) sampleLevel() string {
	seconds := min(time.Since(t.levelAt).Seconds(), 10)
	rain := (100 - t.level) * 0.006 * (1 + 0.5*math.Sin(float64(t.beats)/40))
	t.level, t.levelAt = min(max(t.level+(rain-t.flow()*0.01)*seconds, 0), 100), time.Now()
	return fmt.Sprintf("PNPtank/level/value,D%.2f", t.level)
}

func (t *tank) readings() []string {
	wave := math.Sin(float64(t.beats) / 7)
	temperature := fmt.Sprintf("%.1f", 11.5+math.Sin(float64(t.beats)/200))
	if t.thermometerBroken {
		temperature = "--.-"
	}
	return []string{
		fmt.Sprintf("PNPpump/flow,D%.1f", t.flow()*(1+wave/50)),
		"PNPtank/temperature,D" + temperature,
		fmt.Sprintf(`PJPpump/health,D{"primes":%d,"dry":%t}`, t.calls, t.level <= 0),
	}
}
