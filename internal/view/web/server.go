// Package web serves metrics, health and the status page over HTTP.
package web

import (
	"context"
	"embed"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"

	"edgebridge/bridge"
	"edgebridge/config"
	"edgebridge/internal/delivery/uplink"
	"edgebridge/point"
)

const maxConnections = 64

//go:embed page
var embedded embed.FS

// Options are what the server shows.
type Options struct {
	Config           config.HTTP
	Gateway, Version string
	Metrics          http.Handler
	Drops            func() map[string]uint64
	Bridge           *bridge.Bridge
	Uplink           func() uplink.Stats
	// Alive reports whether the core is working.
	Alive  func(context.Context) bool
	Logger *slog.Logger
}

// Server is a running HTTP server.
type Server struct {
	// Address is where it listens, with the port filled in.
	Address string

	options    Options
	onLoopback bool
	history    history
	plots      plots
	http       *http.Server
	stopped    chan struct{}
}

// Start listens. The bridge must not have started.
func Start(options Options) (*Server, error) {
	listener, err := net.Listen("tcp", options.Config.Listen)
	if err != nil {
		return nil, fmt.Errorf("http.listen: %w", err)
	}
	s := &Server{Address: listener.Addr().String(), options: options, stopped: make(chan struct{})}
	s.onLoopback, s.history.events = listener.Addr().(*net.TCPAddr).IP.IsLoopback(), map[string][]point.Event{}
	options.Bridge.Attach(&s.history)
	options.Bridge.Attach(&s.plots)
	routes := http.NewServeMux()
	routes.Handle("/", s.guard(s.pageRoutes()))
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

func (s *Server) pageRoutes() http.Handler {
	page, _ := fs.Sub(embedded, "page") // the name is valid
	routes := http.NewServeMux()
	routes.Handle("GET /", http.FileServerFS(page))
	routes.HandleFunc("GET /api/status", s.serveStatus)
	routes.HandleFunc("GET /api/devices/{device}/points", s.servePoints)
	routes.HandleFunc("GET /api/devices/{device}/groups", s.serveGroups)
	routes.HandleFunc("GET /api/devices/{device}/events", s.serveEvents)
	routes.HandleFunc("GET /api/devices/{device}/trace", s.serveTrace)
	for _, verb := range []point.Verb{point.VerbSet, point.VerbGet, point.VerbCall} {
		routes.HandleFunc("POST /api/devices/{device}/"+string(verb), s.serveCommand(verb))
	}
	return routes
}

// Close stops the server and drops its connections.
func (s *Server) Close() {
	s.http.Close()
	<-s.stopped
	s.plots.close()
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
