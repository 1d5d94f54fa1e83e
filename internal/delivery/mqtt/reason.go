package mqtt

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"time"

	"edgebridge/internal/link"
)

// Reason is an MQTT 5 reason code. Those that report failure are errors.
type Reason byte

// The reasons that callers act on.
const (
	NotAuthorized  Reason = 0x87
	PacketTooLarge Reason = 0x95
	QuotaExceeded  Reason = 0x97

	oldProtocol       Reason = 0x84
	badTopic          Reason = 0x90
	badPayload        Reason = 0x99
	retainUnsupported Reason = 0x9a
	qosUnsupported    Reason = 0x9b
)

var reasonTexts = map[Reason]string{
	0x00:              "the broker ended the connection",
	0x81:              "the broker found a packet malformed",
	0x82:              "the broker reports a protocol error",
	oldProtocol:       "the broker speaks only MQTT 3.1.1, and edgebridge needs MQTT 5; Mosquitto has it from version 1.6",
	0x85:              "the broker does not accept the client id; set mqtt.client_id",
	0x86:              "the broker refused the user name or password; check mqtt.username and mqtt.password",
	NotAuthorized:     "not authorised; check mqtt.username, mqtt.password and the broker's access rules",
	0x88:              "the broker is unavailable",
	0x89:              "the broker is busy",
	0x8a:              "the broker has banned this client",
	0x8b:              "the broker is shutting down",
	0x8d:              "the broker heard nothing from us for too long",
	0x8e:              "another client connected with the same client id; give each gateway its own gateway name or mqtt.client_id",
	0x8f:              "the broker does not accept the topic filter",
	badTopic:          "the broker does not accept the topic",
	PacketTooLarge:    "the message is too large for the broker",
	0x96:              "the broker says that we publish too fast",
	QuotaExceeded:     "a quota on the broker is used up",
	0x98:              "the broker's administrator ended the connection",
	badPayload:        "the broker does not accept the payload",
	retainUnsupported: "the broker does not support retained messages",
	qosUnsupported:    "the broker does not support QoS 1",
	0x9f:              "the broker says that we connect too often",
	0xa2:              "the broker does not support wildcard subscriptions",
}

// Failed reports whether the code means failure.
func (r Reason) Failed() bool { return r >= 0x80 }

// BlamesMessage reports whether, as the reason of a disconnect, the code points
// at something that we published.
func (r Reason) BlamesMessage() bool {
	return r == NotAuthorized || r == PacketTooLarge || r == badTopic || r == badPayload
}

func (r Reason) Error() string {
	if text, known := reasonTexts[r]; known {
		return text
	}
	return fmt.Sprintf("the broker gave the reason code %#02x", byte(r))
}

// explain rewords an error of the network or of TLS so that it names the cause.
func explain(peer string, err error) error {
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		cert, now := invalid.Cert, time.Now()
		if now.Before(cert.NotBefore) {
			return fmt.Errorf("the broker's certificate is not valid until %s; is the gateway's clock right?", cert.NotBefore.UTC().Format(time.DateTime))
		}
		return fmt.Errorf("the broker's certificate expired on %s; renew it, or check the gateway's clock", cert.NotAfter.UTC().Format(time.DateTime))
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return errors.New("the broker's certificate is signed by an unknown authority; give that authority's certificate as mqtt.tls.ca")
	}
	if mismatch, ok := errors.AsType[x509.HostnameError](err); ok {
		return fmt.Errorf("the broker's certificate is not for %s; use the name in the certificate, or set mqtt.tls.server_name", mismatch.Host)
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return fmt.Errorf("%s does not speak TLS; use mqtt://, or the broker's TLS port", peer)
	}
	// The type of a peer's TLS alert is not exported.
	if text := err.Error(); strings.Contains(text, "remote error: tls:") && strings.Contains(text, "certificate") {
		return fmt.Errorf("the broker refused our client certificate, or wants one; check mqtt.tls.cert and mqtt.tls.key (%w)", err)
	}
	return link.Explain(peer, err)
}
