package e2e

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"edgebridge/internal/testkit"
)

// all returns an expression's value for each element e that the selector finds.
func (b *browser) all(selector, expression string) string {
	return b.evaluate(fmt.Sprintf("[...document.querySelectorAll(%q)].map((e) => %s).join(' ')", selector, expression))
}

func (b *browser) waitFor(expression string) {
	b.t.Helper()
	testkit.WaitFor(b.t, expression, func() bool { return b.evaluate(expression) == "true" })
}

func checkPageLayout(t *testing.T, b *browser) {
	broker, numbers := testkit.StartMosquitto(t), startCounter(t)
	network := testkit.StartProxy(t, broker.Address)
	devices := slices.DeleteFunc(demoDevices(), func(d simulated) bool { return d.DemoName != "fridge" && d.DemoName != "io" })
	for i := range devices {
		devices[i].running = onTCP(t, devices[i].device)
	}
	configuration := func(ioKeys string) string {
		return fmt.Sprintf("mqtt: {url: %s}\n%s%s%s- {name: idle, protocol: thingset, link: %s, include: []}\n- {name: absent, protocol: thingset, link: \"tcp://%s\"}\n",
			network.Address, numbers.entry(), devices[0].entry("timeout: 10s"), devices[1].entry("timeout: 10s, "+ioKeys), startCounter(t).link, testkit.FreeAddress(t))
	}
	o := &outage{device: numbers, gateway: startGateway(t, configuration(""))}
	o.waitMetric("link_up", is(4))
	b.open("http://" + o.http)
	b.waitText("#name", "absent")
	testkit.Equal(t, "devices", b.all("#devices a", "e.dataset.key + ':' + e.children[1].innerText"), "absent:offline idle:warning counter:online fridge:online io:online")

	// A Spark's blocks.
	b.click(`#devices [data-key=fridge]`)
	b.waitText(`[data-key="fridge/fridge/value"]`, "Temperature")
	testkit.Contains(t, b.all(".group h3", "e.innerText"), "probe spare fridge pwm heater SysInfo ")
	testkit.Equal(t, "rows", b.all("#points li", "e.dataset.key.slice('fridge/'.length)"), "probe/value spare/value fridge/value fridge/storedSetting pwm/value heater/state")
	b.click(fold("fridge:pid", "settings"))
	b.waitText(`[data-key="fridge:pid"]`, "Integral time")
	b.click(fold("fridge:pid", "settings"))
	b.waitFor(`!document.querySelector('[data-key="fridge/pid/ti"]')`)
	b.fill("#search", "boilPoint")
	b.waitText("#points", "Boil point adjust")

	// A stream, until it becomes a secret.
	b.emulate(360, 740, "light")
	b.click(`#devices [data-key=io]`)
	b.waitFor(`document.querySelector('[data-key="io/ain/value"] .band path')?.getAttribute('d').split('L').length > 10`)
	testkit.Equal(t, "it scrolls sideways on a phone", b.evaluate("document.documentElement.scrollWidth > 360"), "false")
	o.reconfigure(configuration("points: [{match: ain/value, secret: true}]"))
	o.Signal(syscall.SIGHUP)
	b.waitText(`[data-key="io/ain/value"]`, "secret")
	testkit.Equal(t, "plots of a secret", b.all(".plot", "'plot'"), "")

	// A replay over a slow line.
	network.Down()
	o.waitMetric("mqtt_connected", is(0))
	numbers.report(t, 4000)
	b.waitText("#spool", "messages waiting")
	o.waitMetric("spool_messages", atLeast(4000))
	testkit.Equal(t, "a replay without a broker", b.evaluate("document.getElementById('replay').hidden"), "true")
	network.Slow(0, 20_000)
	network.Up()
	b.waitText("#replay", " left")
	b.waitFor("(({value}) => value > 0 && value < 1)(document.getElementById('replay-progress'))")
	network.Slow(0, 0)
	b.waitText("#spool", "Nothing waiting")
	b.waitFor("document.getElementById('replay').hidden")

	// The sums, with times of our choosing.
	module := func(file, body string) string {
		return strings.Trim(string(b.must("/execute/sync", fmt.Sprintf(`{"script":%q,"args":[]}`, "return import('./"+file+"').then((m) => { "+body+" })"))), `"`)
	}
	testkit.Equal(t, "percent done and seconds left", module("replay.js",
		`const r = new m.Replay(); return [[0, 1000], [10, 900], [20, 1250], [100, 1000], [130, 250]].map((at) => r.update(...at)).map(({done, left}) => Math.round(100 * done) + '/' + left).join(' ')`),
		"0/NaN 10/90 0/Infinity 20/320 80/10")
	testkit.Equal(t, "a device with link errors", module("devices.js",
		`return [[0, 5], [1, 6], [60, 6], [62, 6]].map(([at, timeout]) => m.troubleFirst([{name: 'a', online: true, errors: {}}, {name: 'b', online: true, errors: {timeout}}], at)[0].name).join('')`), "abba")
	testkit.Equal(t, "the browser's complaints", string(b.must("/se/log", `{"type":"browser"}`)), "[]")
	b.open("about:blank")
}
