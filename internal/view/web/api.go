package web

import (
	"encoding/json"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"edgebridge/point"
	"edgebridge/topics"
)

func reply[T any](w http.ResponseWriter, body T) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(body) // fails only if the browser has gone
}

type status struct {
	Gateway string `json:"gateway"`
	Version string `json:"version"`
	// Now lets the page work out ages without trusting the two clocks to agree.
	Now time.Time `json:"now"`
	// Commands is "off" without a token, "locked" if the request lacks it, else "on".
	Commands string            `json:"commands"`
	Broker   brokerStatus      `json:"broker"`
	Spool    spoolStatus       `json:"spool"`
	Dropped  map[string]uint64 `json:"dropped"`
	Devices  []deviceStatus    `json:"devices"`
}

type brokerStatus struct {
	Connected bool   `json:"connected"`
	URL       string `json:"url"`
	Reason    string `json:"reason"`
}

type spoolStatus struct {
	Messages      int     `json:"messages"`
	Bytes         int64   `json:"bytes"`
	OldestSeconds float64 `json:"oldest_age_seconds"`
	DiskError     string  `json:"disk_error"`
	Replaying     bool    `json:"replaying"`
	Parked        int     `json:"parked"`
	ParkedReason  string  `json:"parked_reason"`
}

type deviceStatus struct {
	Name       string                 `json:"name"`
	Protocol   string                 `json:"protocol"`
	Link       string                 `json:"link"`
	Access     point.Access           `json:"access"`
	Online     bool                   `json:"online"`
	Reason     string                 `json:"reason"`
	LastError  string                 `json:"last_error"`
	Warnings   []string               `json:"warnings,omitempty"`
	Since      time.Time              `json:"since"`
	LastSeen   time.Time              `json:"last_seen,omitzero"`
	Points     int                    `json:"points"`
	Reconnects uint64                 `json:"reconnects"`
	Errors     map[point.Fault]uint64 `json:"errors"`
}

func (s *Server) serveStatus(w http.ResponseWriter, r *http.Request) {
	uplink := s.options.Uplink()
	body := status{
		Gateway: s.options.Gateway, Version: s.options.Version, Now: time.Now(), Commands: "off",
		Broker:  brokerStatus{uplink.Connected, uplink.URL, uplink.Reason},
		Spool:   spoolStatus{uplink.Spool.Messages, uplink.Spool.Bytes, uplink.Spool.OldestAge.Seconds(), uplink.Spool.DiskError, uplink.Replaying, uplink.Parked, uplink.ParkedReason},
		Dropped: s.options.Drops(), Devices: []deviceStatus{},
	}
	if s.hasToken(r) {
		body.Commands = "on"
	} else if s.options.Config.Token != "" {
		body.Commands = "locked"
	}
	for _, h := range s.options.Bridge.Health() {
		body.Devices = append(body.Devices, deviceStatus{
			h.Name, h.Protocol, h.Link, h.Access, h.Online, h.Reason, h.LastError, h.Warnings, h.Since, h.LastSeen, h.Points, h.Reconnects, h.Faults,
		})
	}
	reply(w, body)
}

func shorten(text string) string {
	if len(text) > maxShownBytes {
		return strings.ToValidUTF8(text[:maxShownBytes], "") + "…"
	}
	return text
}

type eventRow struct {
	Name   string            `json:"name"`
	Time   time.Time         `json:"ts"`
	Fields map[string]string `json:"fields"`
}

func (s *Server) serveEvents(w http.ResponseWriter, r *http.Request) {
	rows := []eventRow{}
	for _, event := range s.history.newestFirst(r.PathValue("device")) {
		row := eventRow{event.Path, event.Time, map[string]string{}}
		for _, field := range event.Fields {
			row.Fields[field.Name] = shorten(field.Value.String())
		}
		rows = append(rows, row)
	}
	reply(w, rows)
}

func (s *Server) serveTrace(w http.ResponseWriter, r *http.Request) {
	after, _ := strconv.ParseUint(r.FormValue("after"), 10, 64)
	reply(w, s.options.Bridge.Trace(r.PathValue("device"), after))
}

// longestCommand is how long the page waits for a result, as of a firmware load.
const longestCommand = 15 * time.Minute

func (s *Server) serveCommand(verb point.Verb) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if !s.hasToken(r) {
			http.Error(w, "Commands need the token from http.token_file.", http.StatusForbidden)
			return
		}
		payload, err := io.ReadAll(io.LimitReader(r.Body, topics.MaxCommandBytes+1))
		if err != nil {
			http.Error(w, "The command did not arrive whole.", http.StatusBadRequest)
			return
		}
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(longestCommand)) // else the usual one holds
		results := make(chan point.Result, 1)
		// The path is a parameter, because browsers tidy "." and ".." out of a URL's own.
		command := topics.NewCommand(r.PathValue("device"), verb, r.URL.Query().Get("path"), payload)
		s.options.Bridge.Submit(command, func(result point.Result) { results <- result })
		select {
		case result := <-results:
			reply(w, json.RawMessage(topics.AppendResult(nil, result)))
		case <-r.Context().Done():
		}
	}
}
