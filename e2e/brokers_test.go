package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/paho"

	"edgebridge/adapters/thingset"
	"edgebridge/internal/testkit"
)

// solarEntry starts a simulated battery manager and returns its configuration.
func solarEntry(t *testing.T) string {
	return fmt.Sprintf("devices:\n- {name: solar, protocol: thingset, link: %q}\n", onTCP(t, thingset.Models()[0].New()).Link)
}

func wantWorking(t *testing.T, client *testkit.Client) {
	t.Helper()
	client.WaitPayload(root+"/status", "online")
	client.WaitPayload(solar+"/status", "online")
	wantOK(t, client.Command(solar, "set", setting, "3.6"), "3.6")
	client.WaitValue(solar+"/state/"+setting, "3.6")
}

// selfSigned writes a certificate for 127.0.0.1 that is its own authority.
func selfSigned(t *testing.T, validUntil time.Time) (certFile, keyFile string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	testkit.Must(t, err)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: rand.Text()}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: validUntil.AddDate(-1, 0, 0), NotAfter: validUntil, IsCA: true, BasicConstraintsValid: true,
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	testkit.Must(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	testkit.Must(t, err)
	return testkit.WriteFile(t, "cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}))),
		testkit.WriteFile(t, "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})))
}

func TestTransports(t *testing.T) {
	t.Parallel()
	cert, key := selfSigned(t, time.Now().Add(time.Hour))
	expired, expiredKey := selfSigned(t, time.Now().Add(-time.Hour))
	clientCert, clientKey := selfSigned(t, time.Now().Add(time.Hour))
	secure := fmt.Sprintf("certfile %s\nkeyfile %s\n", cert, key)
	mutual := secure + "require_certificate true\ncafile " + clientCert
	const websockets = "protocol websockets\nsocket_domain ipv4\n"
	for name, c := range map[string]struct{ listener, scheme, tls, complaint string }{
		"WebSocket":             {websockets, "ws", "", ""},
		"WebSocket with TLS":    {websockets + secure, "wss", "ca: " + cert, ""},
		"client certificate":    {mutual, "mqtts", fmt.Sprintf("ca: %s, cert: %s, key: %s", cert, clientCert, clientKey), ""},
		"no client certificate": {mutual, "mqtts", "ca: " + cert, "refused our client certificate|closed the connection without an answer"},
		"verified by default":   {secure, "mqtts", "", "signed by an unknown authority"},
		"wrong name":            {secure, "mqtts", "server_name: other.example, ca: " + cert, "certificate is not for other.example"},
		"expired":               {fmt.Sprintf("certfile %s\nkeyfile %s", expired, expiredKey), "mqtts", "ca: " + expired, "certificate expired on"},
		"TLS port without TLS":  {secure, "mqtt", "", "scheme suits the port|is this an MQTT port"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			address := testkit.FreeAddress(t)
			broker := testkit.StartMosquitto(t, "listener "+strings.TrimPrefix(address, "127.0.0.1:")+" 127.0.0.1", c.listener)
			g := startGateway(t, fmt.Sprintf("mqtt: {url: %s://%s, tls: {%s}}\n%s", c.scheme, address, c.tls, solarEntry(t)))
			if c.complaint == "" {
				wantWorking(t, testkit.Connect(t, broker.URL, root+"/#"))
				return
			}
			testkit.WaitFor(t, c.complaint, func() bool { return regexp.MustCompile(c.complaint).MatchString(g.Stderr.String()) })
		})
	}
}

// documented returns the first fenced block of a language on a page of the manual.
func documented(t *testing.T, page, language string) string {
	_, rest, found := strings.Cut(readFile(t, "../docs/"+page), "```"+language+"\n")
	block, _, _ := strings.Cut(rest, "```")
	if !found {
		t.Fatalf("docs/%s has no %s block", page, language)
	}
	return block
}

func TestPasswordsAndTheDocumentedACL(t *testing.T) {
	t.Parallel()
	passwords := testkit.WriteFile(t, "passwords", "gw:0123\noperator:secret\nviewer:secret\n")
	testkit.Must(t, exec.Command(testkit.Tool(t, "mosquitto_passwd"), "-U", passwords).Run())
	broker := testkit.StartMosquitto(t, "allow_anonymous false", "password_file "+passwords, "acl_file "+testkit.WriteFile(t, "acl", documented(t, "security.md", "acl")))

	wrong := startGateway(t, "mqtt: {url: "+broker.URL+", username: gw, password: mistyped}\ndevices: []")
	wrong.Stderr.WaitFor(t, "mqtt.password")
	testkit.Equal(t, "the password is in the log", strings.Contains(wrong.Stderr.String(), "mistyped"), false)

	g := startGateway(t, "mqtt: {url: "+broker.URL+", username: gw, password: 0123}\n"+solarEntry(t))
	wantWorking(t, testkit.Connect(t, "mqtt://operator:secret@"+broker.Address, root+"/#"))
	testkit.Equal(t, "dropped", g.mustMetric("dropped_total"), 0)
	// Mosquitto hangs up after refusing, and paho may then report the hang-up in place of the refusal.
	said, err := exec.CommandContext(t.Context(), testkit.Tool(t, "mosquitto_pub"), "-V", "5", "-q", "1", "-m", "3.1",
		"-L", "mqtt://viewer:secret@"+broker.Address+"/"+solar+"/set/"+setting).CombinedOutput()
	testkit.Contains(t, strings.ToLower(fmt.Sprintf("%s (%v)", said, err)), "not authorized")

	// A gateway that uses another's name may publish nothing: it says so, and keeps its readings.
	intruder := startGateway(t, "mqtt: {url: "+broker.URL+", username: viewer, password: secret}\n"+solarEntry(t), "EDGEBRIDGE_GATEWAY=other")
	intruder.waitMetric("parked_messages", atLeast(1))
	intruder.waitMetric("spool_messages", atLeast(10))
	intruder.Stderr.WaitFor(t, "not authorised")
	testkit.Equal(t, "dropped as refused", intruder.mustMetric(`dropped_total{reason="refused"}`), 0)
}

func TestLimitedBrokers(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		lines   string
		skipped bool
	}{
		"no retain and no QoS 1": {"retain_available false\nmax_qos 0", false},
		"announced size limit":   {"max_packet_size 500", true},
		"hidden size limit":      {"message_size_limit 500", true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			broker := testkit.StartMosquitto(t, c.lines)
			client := testkit.Connect(t, broker.URL, root+"/#")
			g := startGateway(t, "mqtt: {url: "+broker.URL+"}\n"+solarEntry(t))
			client.WaitContains(solar+"/events/link", `"up":true`)
			wantWorking(t, client)
			testkit.Equal(t, "meta was skipped or parked", g.mustMetric("dropped_total")+g.mustMetric("parked_messages") > 0, c.skipped)
		})
	}
}

func TestADuplicateClientIDIsNamed(t *testing.T) {
	t.Parallel()
	configuration := "mqtt: {url: " + testkit.StartMosquitto(t).URL + "}\ndevices: []"
	one, other := startGateway(t, configuration), startGateway(t, configuration)
	testkit.WaitFor(t, "a word on the client id", func() bool { return strings.Contains(one.Stderr.String()+other.Stderr.String(), "same client id") })
}

func TestEmbeddedBrokerWithUsers(t *testing.T) {
	t.Parallel()
	address := testkit.FreeAddress(t)
	g := startGateway(t, fmt.Sprintf("broker: {listen: %q, users: [{name: me, password: yes}]}\n%s", address, solarEntry(t)))
	client := testkit.Connect(t, "mqtt://me:yes@"+address, root+"/#")
	wantWorking(t, client)
	client.Retain(solar+"/set/"+setting, "3.1")
	client.WaitContains(solar+"/result/"+setting, "a retained command is never run")

	stranger := startGateway(t, "mqtt: {url: "+address+", username: me, password: no}\ndevices: []", "EDGEBRIDGE_GATEWAY=other")
	stranger.Stderr.WaitFor(t, "refused the user name or password")
	testkit.Equal(t, "exit status", g.Stop(), 0)
}

func TestResponseTopicsAndOversizeCommands(t *testing.T) {
	t.Parallel()
	broker := testkit.StartMosquitto(t)
	client := testkit.Connect(t, broker.URL, "#")
	g := startGateway(t, "mqtt: {url: "+broker.URL+"}\n"+solarEntry(t))
	wantWorking(t, client)
	ask := func(responseTopic string) {
		client.Send(&paho.Publish{Topic: solar + "/get/" + setting, Properties: &paho.PublishProperties{ResponseTopic: responseTopic, CorrelationData: []byte("c1")}})
	}
	ask("edgebridge/other/pump/call/start")
	ask("replies/me")
	testkit.Equal(t, "reply", client.WaitCount("replies/me", 1)[0], testkit.Message{Topic: "replies/me", Payload: `{"ok":true,"value":3.6}`, Correlation: "c1"})
	testkit.Equal(t, "commands to the other gateway", len(client.Messages("edgebridge/other/#")), 0)
	testkit.Equal(t, "unused response topics", g.mustMetric(`dropped_total{reason="response_topic"}`), 1)

	result := client.Command(solar, "set", "Device/sLabel", strings.Repeat("x", 5<<20))
	testkit.Contains(t, result.Message, "limit of 256 KiB")
	wantError(t, client.Command(solar, "set", "Conf/sOcvPoints_V", strings.Repeat("[", 100_000)), "invalid_value")
	testkit.Equal(t, "reconnects", g.mustMetric("mqtt_reconnects_total"), 0)
}
