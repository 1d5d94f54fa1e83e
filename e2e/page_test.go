package e2e

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"edgebridge/adapters/thingset"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
)

const token = "0123456789abcdef"

// crowd is a ThingSet device with 5,000 points, and markup in its names and text.
func crowd(_ context.Context, conn io.ReadWriteCloser) {
	for requests := bufio.NewScanner(conn); requests.Scan(); {
		var members []string
		switch request := requests.Text(); {
		case request == "?":
			members = []string{`"<script>document.title='hacked'<\/script>":"<img src=x onerror=document.title='hacked'>"`}
			for i := range 50 {
				members = append(members, fmt.Sprintf(`"G%d":null`, i))
			}
		case strings.HasPrefix(request, "?G"):
			for i := range 100 {
				members = append(members, fmt.Sprintf(`"rCell%dx_V":%d.5`, i, i))
			}
		case strings.HasPrefix(request, "?"):
			fmt.Fprintln(conn, ":A4")
		}
		if members != nil {
			fmt.Fprintf(conn, ":85 {%s}\n", strings.Join(members, ","))
		}
	}
}

// fold selects the button that opens a section of a group.
func fold(group, section string) string {
	return fmt.Sprintf(`[data-key=%q] .folds [data-key=%s]`, group, section)
}

func TestStatusPageInChromium(t *testing.T) {
	t.Parallel()
	// A browser is costly to start, so these share one.
	session := startBrowser(t).session
	t.Run("layout", func(t *testing.T) { checkPageLayout(t, &browser{t, session}) })
	t.Run("a wrong ACL", func(t *testing.T) { checkAWrongACLParksReadingsUntilItIsMended(t, &browser{t, session}) })
	t.Run("commands and device text", func(t *testing.T) { checkPageCommands(t, &browser{t, session}) })
}

func checkPageCommands(t *testing.T, b *browser) {
	b.emulate(1280, 800, "light")
	broker := testkit.StartMosquitto(t)
	battery := onTCP(t, thingset.Models()[0].New())
	g := startGateway(t, fmt.Sprintf(`mqtt: {url: %s}
http: {token_file: %s}
devices:
- {name: solar, protocol: thingset, link: %s, poll: 1s, options: {password: expert123}}
- {name: <b>crowd, protocol: thingset, link: %s, poll: 1h}`, broker.URL, testkit.WriteFile(t, "token", token+"\n"), battery.Link, onTCP(t, sim.Device{Serve: crowd}).Link))
	b.open("http://" + g.http + "/#solar")

	const current, limit = `[data-key="solar/Meas/rPackCurrent_A"]`, `[data-key="solar/` + setting + `"]`
	b.waitText(current, " A")
	first := b.text(current)
	testkit.WaitFor(t, "the value to change and be plotted", func() bool {
		return b.text(current) != first && b.evaluate(fmt.Sprintf("document.querySelector(%q).getAttribute('d')", current+" path")) != ""
	})
	b.waitText("#broker", "Broker connected")

	testkit.Equal(t, "buttons before unlocking", b.evaluate("document.querySelectorAll('#points li button:not([hidden])').length"), "0")
	b.fill("#token", token)
	b.click("#unlock button")
	b.click(fold("solar:Conf", "settings"))
	b.click(limit + " button")
	b.fill("#command input", "3,6")
	b.click("#command-send")
	b.waitText("#command-result", "ambiguous")
	b.fill("#command input", "3.6")
	b.click("#command-send")
	b.waitText("#command-result", "Done: 3.6")
	b.click("#command-close")
	b.waitText(limit, "3.6 V")
	b.click(fold("solar:Device", "actions"))
	b.waitText(`[data-key="solar/Device/xStoreData"]`, "Call")
	testkit.Equal(t, "an admin action has a button", strings.Contains(b.text(`[data-key="solar/Device/xReset"]`), "Call"), false)

	b.click(`[data-key="solar/Device/xStoreData"] button`)
	b.evaluate("fetch('api/devices/solar/trace')") // starts the trace, to catch the login before the call
	b.click("#command-send")
	b.waitText("#command-result", "Done")
	b.click("#command-close")
	b.click(`[data-tab=trace]`)
	b.waitText("#trace", `"sWiFiPassword":********`)
	if shown := b.text("body"); strings.Contains(shown, "not-for-mqtt") || strings.Contains(shown, "expert123") {
		t.Error("the page shows a secret")
	}

	battery.Close()
	b.waitText("#devices", "offline")
	b.waitText("#health", "refused the connection")
	b.click(`[data-tab=events]`)
	b.waitText("#events", "offline: ")

	b.emulate(360, 740, "dark")
	b.click(`[data-tab=points]`)
	b.click(`#devices a:nth-child(2)`)
	b.waitText("#count", "not all shown")
	testkit.Equal(t, "rows", b.evaluate("document.querySelectorAll('#points li').length"), "100")
	b.waitText("#name", "<b>crowd")
	b.waitText("#points", "<script>document.title='hacked'<_script>")
	b.waitText("#points", "<img src=x onerror=")
	testkit.Equal(t, "title and elements", b.evaluate("[document.title, document.querySelectorAll('main script, main img, main b').length]"), "gw · edgebridge,0")
	testkit.Equal(t, "it scrolls sideways on a phone", b.evaluate("document.documentElement.scrollWidth > 360"), "false")
	b.fill("#search", "g49/ CELL99x")
	b.waitText("#count", "1 point")
	b.waitText("#points", "99.5 V")
	testkit.Equal(t, "the browser's complaints", string(b.must("/se/log", `{"type":"browser"}`)), "[]")

	g.Stop()
	b.waitText("#problems", "does not answer")
}

func TestWhoMayUseTheHTTPServer(t *testing.T) {
	t.Parallel()
	broker := testkit.StartMosquitto(t)
	const set, bearer, basic = "POST /api/devices/solar/set?path=" + setting, "Authorization: Bearer " + token, "Authorization: Basic eDowMTIzNDU2Nzg5YWJjZGVm"
	for name, c := range map[string]struct {
		token    string
		requests map[string]int
	}{
		"without a token": {"", map[string]int{
			"GET /": 200, "GET /api/status": 200, "GET /api/status|Host: rebound.example": 403, "GET /metrics|Host: gw.example": 200,
			set: 403, set + "|Authorization: Bearer ": 403,
		}},
		"with a token": {token, map[string]int{
			"GET /": 200, "GET /|Host: proxy.example": 401, "GET /|Host: proxy.example|" + basic: 200,
			set: 403, set + "|Authorization: Bearer wrong": 403, set + "|" + bearer: 200,
			set + "|" + basic + "|Sec-Fetch-Site: cross-site": 403, set + "|" + basic + "|Origin: http://evil.example": 403,
		}},
	} {
		g := startGateway(t, "mqtt: {url: "+broker.URL+"}\n"+solarEntry(t), "EDGEBRIDGE_HTTP__TOKEN="+c.token)
		g.waitMetric("link_up", is(1))
		allowed := 0.0
		for text, want := range c.requests {
			lines := strings.Split(text, "|")
			method, route, _ := strings.Cut(lines[0], " ")
			request, err := http.NewRequest(method, "http://"+g.http+route, strings.NewReader("3.6"))
			testkit.Must(t, err)
			for _, line := range lines[1:] {
				key, value, _ := strings.Cut(line, ": ")
				request.Header.Set(key, value)
			}
			request.Host = request.Header.Get("Host")
			response, err := http.DefaultClient.Do(request)
			testkit.Must(t, err)
			response.Body.Close()
			if testkit.Equal(t, name+": "+text, response.StatusCode, want); method == http.MethodPost && want == http.StatusOK {
				allowed++
			}
		}
		testkit.Equal(t, "commands that arrived", g.mustMetric("commands_total"), allowed)
		g.Stop()
	}
}
