package client

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"edgebridge/config"
	"edgebridge/internal/agent/control"
	"edgebridge/internal/cli/service"
	"edgebridge/internal/delivery/mqtt"
	"edgebridge/point"
)

// Route is the way to a running bridge.
type Route struct {
	// Gateway is the bridge's name, or "" if the broker must tell.
	Gateway string

	config *config.Config
	// guessed is set if the default broker stands in for a configuration that may not be read.
	guessed bool
}

// FindRoute takes the brokers given; else it asks the service, whose file may have
// changed or broken since it started; else it reads the file, or the default one.
func FindRoute(ctx context.Context, file string, urls []string, protocols []point.Protocol) (route Route, err error) {
	sources := config.Sources{File: file, URLs: urls, Environment: os.Environ(), DevicesOptional: true, DevicesUnused: true}
	var serviceError error
	if len(urls) == 0 {
		var running control.Identity
		running, serviceError = control.AskIdentity(ctx)
		if serviceError == nil && (file == "" || service.SameFile(file, running.File)) {
			sources.File, sources.Text = "", running.Route
		} else if file == "" {
			sources.File, route.guessed = defaultFile()
		}
	}
	if route.config, err = config.Load(sources, protocols); err != nil {
		if serviceError != nil && service.SameFile(sources.File, service.ConfigFile) {
			return route, fmt.Errorf("%w\nThe file was read because %w", err, serviceError)
		}
		return route, err
	}
	// A default configuration without devices is not that of a bridge worth addressing.
	if len(route.config.Devices) > 0 || file != "" || sources.Text != "" {
		route.Gateway = route.config.Gateway
	}
	return route, nil
}

func defaultFile() (path string, forbidden bool) {
	file, err := os.Open(service.ConfigFile)
	if err != nil {
		return "", errors.Is(err, fs.ErrPermission)
	}
	file.Close()
	return service.ConfigFile, false
}

// Connect connects to the broker.
func (r Route) Connect(ctx context.Context) (*Client, error) {
	c, err := Connect(ctx, r.config)
	if r.guessed && r.config.MQTT.Username == "" && WantsLogin(err) {
		err = errors.New("the broker on this machine wants a login")
	}
	return c, r.Explain(err)
}

// Explain adds the likely cause to a failure to reach the bridge, if the route is a guess.
func (r Route) Explain(err error) error {
	if err == nil || !r.guessed {
		return err
	}
	return fmt.Errorf("this user may not read %s, which names the broker; use sudo, or --mqtt. The default was tried instead: %w", service.ConfigFile, err)
}

// WantsLogin reports whether a broker has refused a connection for its user name and password.
func WantsLogin(err error) bool {
	const badUserOrPassword mqtt.Reason = 0x86
	return errors.Is(err, badUserOrPassword) || errors.Is(err, mqtt.NotAuthorized)
}
