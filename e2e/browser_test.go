package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// browser drives Chromium through ChromeDriver.
type browser struct {
	t       *testing.T
	session string
}

func startBrowser(t *testing.T) *browser {
	chromium, address := testkit.Tool(t, "chromium"), testkit.FreeAddress(t)
	driver := testkit.Start(t, exec.Command(testkit.Tool(t, "chromedriver"), "--port="+strings.TrimPrefix(address, "127.0.0.1:")))
	driver.Stdout.WaitFor(t, "started successfully")
	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update",
		"--disable-sync", "--disable-dev-shm-usage", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox")
	}
	b := &browser{t: t, session: "http://" + address + "/session"}
	var created struct{ SessionID string }
	testkit.Must(t, json.Unmarshal(b.must("", fmt.Sprintf(
		`{"capabilities":{"alwaysMatch":{"goog:loggingPrefs":{"browser":"ALL"},"goog:chromeOptions":{"binary":%q,"args":%s}}}}`, chromium, point.Marshal(args))), &created))
	b.session += "/" + created.SessionID
	t.Cleanup(func() { _, _ = b.request(http.MethodDelete, "", "") })
	return b
}

func (b *browser) request(method, route, body string) (json.RawMessage, error) {
	request, err := http.NewRequest(method, b.session+route, strings.NewReader(body))
	testkit.Must(b.t, err)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	content, _ := io.ReadAll(response.Body)
	var answer struct{ Value json.RawMessage }
	if json.NewDecoder(bytes.NewReader(content)).Decode(&answer) != nil || response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s %s: %.300s", route, body, content)
	}
	return answer.Value, nil
}

func (b *browser) must(route, body string) json.RawMessage {
	b.t.Helper()
	value, err := b.request(http.MethodPost, route, body)
	testkit.Must(b.t, err)
	return value
}

func (b *browser) open(url string) { b.must("/url", fmt.Sprintf(`{"url":%q}`, url)) }

// evaluate returns a JavaScript expression's value as text.
func (b *browser) evaluate(expression string) (text string) {
	b.t.Helper()
	script := point.String("return String(" + expression + ")").AppendJSON(nil)
	testkit.Must(b.t, json.Unmarshal(b.must("/execute/sync", fmt.Sprintf(`{"script":%s,"args":[]}`, script)), &text))
	return text
}

func (b *browser) text(selector string) string {
	return b.evaluate(fmt.Sprintf("document.querySelector(%q)?.innerText ?? ''", selector))
}

func (b *browser) waitText(selector, want string) {
	b.t.Helper()
	testkit.Eventually(b.t, func() error {
		if got := b.text(selector); !strings.Contains(got, want) {
			return fmt.Errorf("%s shows %.400q, not %q", selector, got, want)
		}
		return nil
	})
}

// act does what a user would to an element, once it is there to be used.
func (b *browser) act(selector, action, body string) {
	b.t.Helper()
	testkit.Eventually(b.t, func() error {
		found, err := b.request(http.MethodPost, "/element", fmt.Sprintf(`{"using":"css selector","value":%q}`, selector))
		var reference map[string]string
		if err == nil {
			err = json.Unmarshal(found, &reference)
		}
		for _, id := range reference {
			_, err = b.request(http.MethodPost, "/element/"+id+"/"+action, body)
		}
		return err
	})
}

func (b *browser) click(selector string) { b.t.Helper(); b.act(selector, "click", "{}") }

func (b *browser) fill(selector, text string) {
	b.t.Helper()
	b.act(selector, "clear", "{}")
	b.act(selector, "value", fmt.Sprintf(`{"text":%q}`, text))
}

func (b *browser) emulate(width, height int, scheme string) {
	b.must("/goog/cdp/execute", fmt.Sprintf(`{"cmd":"Emulation.setDeviceMetricsOverride","params":{"width":%d,"height":%d,"deviceScaleFactor":1,"mobile":%t}}`, width, height, width < 500))
	b.must("/goog/cdp/execute", fmt.Sprintf(`{"cmd":"Emulation.setEmulatedMedia","params":{"features":[{"name":"prefers-color-scheme","value":%q}]}}`, scheme))
}
