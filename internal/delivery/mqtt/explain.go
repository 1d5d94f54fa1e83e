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
