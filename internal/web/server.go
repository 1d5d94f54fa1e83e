// Package web serves metrics and health over HTTP.
package web

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"

	"edgebridge/bridge"
	"edgebridge/config"
	"edgebridge/internal/uplink"
)

const maxConnections = 64

// Options are what the server shows.
type Options struct {
	Config  config.HTTP
	Metrics http.Handler
	Bridge  *bridge.Bridge
	Uplink  func() uplink.Stats
	// Alive reports whether the core is working.
	Alive  func(context.Context) bool
	Logger *slog.Logger
}

// Server is a running HTTP server.
type Server struct {
	// Address is where it listens, with the port filled in.
	Address string

	options Options
	http    *http.Server
	stopped chan struct{}
}

// Start listens. The bridge must not have started.
func Start(options Options) (*Server, error) {
	listener, err := net.Listen("tcp", options.Config.Listen)
	if err != nil {
		return nil, fmt.Errorf("http.listen: %w", err)
	}
	s := &Server{Address: listener.Addr().String(), options: options, stopped: make(chan struct{})}
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", options.Metrics)
	routes.HandleFunc("GET /healthz", s.serveHealth)
	routes.HandleFunc("GET /readyz", s.serveReadiness)
	s.http = &http.Server{
		Handler:           routes,
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       10 * time.Second,
		WriteTimeout:      30 * time.Second,
		IdleTimeout:       time.Minute,
		MaxHeaderBytes:    16 << 10,
		ErrorLog:          slog.NewLogLogger(options.Logger.Handler(), slog.LevelDebug),
	}
	go func() {
		defer close(s.stopped)
		_ = s.http.Serve(netutil.LimitListener(listener, maxConnections)) // always the error of Close
	}()
	return s, nil
}

// Close stops the server and drops its connections.
func (s *Server) Close() {
	s.http.Close()
	<-s.stopped
}

func (s *Server) serveHealth(w http.ResponseWriter, r *http.Request) {
	if !s.options.Alive(r.Context()) {
		http.Error(w, "the core is stuck", http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

func (s *Server) serveReadiness(w http.ResponseWriter, _ *http.Request) {
	if !s.options.Uplink().Connected {
		http.Error(w, "no connection to the broker", http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}
