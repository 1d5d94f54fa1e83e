package agent

import (
	"errors"
	"fmt"
	"net"
	"syscall"

	"edgebridge/config"
)

// addressMistake makes a mistake in the configuration of a failure to listen that
// waiting would not mend. An address that the machine lacks may yet come, as by DHCP.
func addressMistake(key, address string, err error) error {
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return config.Mistakes{{Key: key, Message: address + " is in use by another program; choose another port"}}
	case errors.Is(err, syscall.EACCES):
		return config.Mistakes{{Key: key, Message: "only root may listen on " + address + "; choose a port above 1023"}}
	default:
		return err
	}
}

func brokerAddressMistake(c *config.Config, err error) error {
	if !errors.Is(err, syscall.EADDRINUSE) {
		return addressMistake("broker.listen", c.Broker.Listen, err)
	}
	return config.Mistakes{{Key: "mqtt.url", Message: fmt.Sprintf(
		"is not set, and the embedded broker cannot listen on %s, which is in use; if a broker is running there, use it with --mqtt or mqtt.url, else change broker.listen", c.Broker.Listen)}}
}

// checkAddresses returns the mistake on which a restart with this configuration would fail.
func (a *Agent) checkAddresses(next *config.Config) error {
	var err error
	if len(next.MQTT.URLs) == 0 {
		err = brokerAddressMistake(next, a.tryToListen(next.Broker.Listen))
	}
	if address := next.HTTP.Listen; err == nil && address != "" && address != config.DefaultHTTPListen {
		err = addressMistake("http.listen", address, a.tryToListen(address))
	}
	if _, isMistake := errors.AsType[config.Mistakes](err); !isMistake {
		return nil
	}
	return err
}

func (a *Agent) tryToListen(address string) error {
	portOf := func(address string) string {
		_, port, _ := net.SplitHostPort(address)
		return port
	}
	if port := portOf(address); port == portOf(a.BrokerAddress) || port == portOf(a.HTTPAddress) {
		return nil // a restart frees it
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	return listener.Close()
}
