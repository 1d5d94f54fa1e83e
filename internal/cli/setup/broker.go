package setup

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"edgebridge/config"
	"edgebridge/internal/cli/client"
	"edgebridge/internal/cli/service"
	"edgebridge/internal/delivery/broker"
	"edgebridge/point"
)

// completed gives a URL its scheme and port, and takes the login from it or from the environment.
func completed(url string) (*config.Config, error) {
	login := slices.DeleteFunc(os.Environ(), func(pair string) bool {
		return !strings.HasPrefix(pair, "EDGEBRIDGE_MQTT__USERNAME=") && !strings.HasPrefix(pair, "EDGEBRIDGE_MQTT__PASSWORD")
	})
	return config.Load(config.Sources{URLs: []string{url}, Environment: login, DevicesOptional: true}, nil)
}

// checkBrokerFlag refuses a bad --mqtt before any port is opened.
func (s *setup) checkBrokerFlag() error {
	if s.Broker == "" {
		return nil
	}
	given, err := completed(s.Broker)
	if known := s.before.MQTT.URL; err == nil && len(known) > 0 && !slices.Contains(known, given.MQTT.URLs[0]) {
		return fmt.Errorf("%s already names the broker %s; change mqtt.url there, or leave out --mqtt", s.file.name, known[0])
	}
	return err
}

func (s *setup) chooseBroker(ctx context.Context) error {
	if known := s.before.MQTT.URL; len(known) > 0 {
		s.say("The broker stays %s.", strings.Join(known, ", "))
		return nil
	}
	local := broker.LocalAddress(s.before.Broker.Listen)
	url, taken := s.Broker, s.hasOtherBroker(ctx, local)
	switch {
	case url != "":
	case taken:
		if wanted, err := s.confirm(ctx, "A broker is running on this machine, at "+local+". Use it?", true); err != nil {
			return err
		} else if wanted {
			url = strings.Replace(local, "127.0.0.1:", "localhost:", 1)
		}
	case len(s.before.Devices) > 0:
		s.say("The broker stays the embedded one, at %s.", local)
		return nil
	}
	for ; ; url = "" {
		if url == "" {
			var err error
			if url, err = s.askURL(ctx, taken); err != nil {
				return err
			} else if url == "" {
				s.say("The broker is the embedded one, at %s. To let other machines in, see broker.listen in the manual.", local)
				return nil
			}
		}
		if chosen, err := s.tryBroker(ctx, url); chosen || err != nil {
			return err
		}
	}
}

// hasOtherBroker does not count an embedded broker, such as the demo's or this gateway's
// own, which would be gone after a restart.
func (s *setup) hasOtherBroker(ctx context.Context, address string) bool {
	conn, err := (&net.Dialer{Timeout: 5 * time.Second}).DialContext(ctx, "tcp", address)
	if err != nil {
		return false
	}
	conn.Close()
	listener := listenerOn(address)
	mayBeOurs := listener == (process{}) && len(s.before.Devices) > 0
	return listener.name != service.Name && !mayBeOurs
}

// askURL returns "" for the embedded broker, which is no choice if its port is taken.
func (s *setup) askURL(ctx context.Context, taken bool) (url string, err error) {
	if !taken {
		return s.ask(ctx, "The broker's address, such as mqtt://broker.example, or Enter for the embedded broker:")
	}
	for url == "" && err == nil {
		url, err = s.ask(ctx, "The broker's address, such as mqtt://broker.example:")
	}
	return url, err
}

// tryBroker logs in, and adds the broker to the file if that works or the person wants it anyway.
func (s *setup) tryBroker(ctx context.Context, url string) (chosen bool, err error) {
	settings, err := completed(url)
	if err != nil && s.silent {
		return false, err
	} else if err != nil {
		s.sayLines(strings.ReplaceAll(err.Error(), "--mqtt: ", ""))
		return false, nil
	}
	login, hasLogin := &settings.MQTT, s.file.Has("mqtt", "username")
	failure := logIn(ctx, settings)
	for client.WantsLogin(failure) && !hasLogin && !s.silent {
		if login.Username != "" {
			s.say("The broker has refused that user name or password.")
		}
		name, err := s.ask(ctx, "The user name at "+login.URLs[0]+", or Enter to give up:")
		if err != nil {
			return false, err
		} else if name == "" {
			break
		}
		password, err := s.askSecret(ctx, "Its password:")
		if err != nil {
			return false, err
		}
		login.Username, login.Password = name, point.Secret(password)
		failure = logIn(ctx, settings)
	}
	switch {
	case ctx.Err() != nil:
		return false, ctx.Err()
	case failure == nil:
		s.say("The broker at %s lets us in.", login.URLs[0])
	case client.WantsLogin(failure) && hasLogin:
		s.say("The broker at %s wants a login; the one in the file will be used.", login.URLs[0])
	case client.WantsLogin(failure) && s.silent:
		return false, fmt.Errorf("nothing was written, because the broker at %s has refused the login; give one in EDGEBRIDGE_MQTT__USERNAME and EDGEBRIDGE_MQTT__PASSWORD, or as --mqtt mqtt://USER:PASSWORD@HOST", login.URLs[0])
	case s.silent:
		return false, fmt.Errorf("nothing was written, because there is %w", failure)
	default:
		s.sayLines("There is " + failure.Error())
		if anyway, err := s.confirm(ctx, "Use that broker anyway?", false); !anyway {
			return false, err
		}
	}
	return true, s.addBroker(login, hasLogin)
}

func logIn(ctx context.Context, settings *config.Config) error {
	connection, err := client.Connect(ctx, settings)
	if err == nil {
		connection.Close()
	}
	return err
}

func (s *setup) addBroker(login *config.MQTT, hasLogin bool) error {
	var err error
	if len(login.URLs) == 1 {
		err = add(s.file, config.Escape(login.URLs[0]), "mqtt", "url")
	} else {
		err = add(s.file, login.URLs, "mqtt", "url")
	}
	if hasLogin || login.Username == "" {
		return err
	}
	err = errors.Join(err, add(s.file, config.Escape(login.Username), "mqtt", "username"))
	if password := login.Password.Reveal(); password != "" {
		quoted := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Style: yaml.DoubleQuotedStyle, Value: config.Escape(password)}
		err = errors.Join(err, add(s.file, quoted, "mqtt", "password"))
	}
	return err
}
