package config

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"edgebridge/internal/base/textfile"
)

// TLS names the PEM files for mqtts and wss. Without CA, the system's roots are used.
type TLS struct {
	CA         string `yaml:"ca,omitempty" path:"true"`
	Cert       string `yaml:"cert,omitempty" path:"true"`
	Key        string `yaml:"key,omitempty" path:"true"`
	ServerName string `yaml:"server_name,omitempty"`
	// InsecureSkipVerify lets anybody on the path pose as the broker.
	InsecureSkipVerify bool `yaml:"insecure_skip_verify,omitempty"`
}

// Load reads the files. Calling it for each connection picks up renewed certificates.
func (t TLS) Load() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: t.ServerName, InsecureSkipVerify: t.InsecureSkipVerify}
	if t.CA != "" {
		authorities, err := textfile.ReadMarked(t.CA, maxFileBytes)
		if err != nil {
			return nil, fmt.Errorf("ca: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM([]byte(authorities)) {
			return nil, fmt.Errorf("ca: %s holds no certificate in PEM form", t.CA)
		}
	}
	if t.Cert == "" && t.Key == "" {
		return config, nil
	}
	if t.Cert == "" || t.Key == "" {
		return nil, errors.New("a client certificate needs both cert and key")
	}
	cert, err := textfile.ReadMarked(t.Cert, maxFileBytes)
	if err != nil {
		return nil, fmt.Errorf("cert: %w", err)
	}
	key, err := textfile.ReadMarked(t.Key, maxFileBytes)
	if err != nil {
		return nil, fmt.Errorf("key: %w", err)
	}
	pair, err := tls.X509KeyPair([]byte(cert), []byte(key))
	if err != nil {
		return nil, fmt.Errorf("cert and key: %w", err)
	}
	config.Certificates = []tls.Certificate{pair}
	return config, nil
}
