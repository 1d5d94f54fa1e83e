package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/bmatcuk/doublestar/v4"
	"github.com/spf13/cobra"

	"edgebridge/bridge"
	"edgebridge/internal/base/logging"
	"edgebridge/internal/cli/client"
	"edgebridge/internal/cli/terminal"
	"edgebridge/internal/delivery/mqtt"
	"edgebridge/point"
	"edgebridge/topics"
)

func newWatchCommand() *cobra.Command {
	var flags remoteFlags
	command := &cobra.Command{
		Use:     "watch [DEVICE[/PATTERN]]",
		Short:   "Print a running bridge's values and events as they change",
		Example: "  edgebridge watch\n  edgebridge watch 'solar/output/Bat_*'",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(command *cobra.Command, args []string) (err error) {
			w := watcher{out: command.OutOrStdout(), asJSON: flags.asJSON, units: map[string]string{}, hasState: map[string]bool{}, batchedAt: map[string]time.Time{}}
			device := "+"
			if len(args) > 0 {
				if device, w.pattern, err = splitTarget(args[0]); err != nil {
					return err
				} else if !doublestar.ValidatePattern(w.pattern) {
					return usagef("%q has an unclosed bracket or brace", w.pattern)
				}
			}
			c, online, err := flags.connect(command)
			if err != nil {
				return err
			}
			defer c.Close()
			if w.tree = c.Tree; !online {
				command.PrintErrf("The gateway %s is offline; these are its last values.\n", c.Tree.Gateway)
			}
			ctx := command.Context()
			err = c.Subscribe(ctx, w.tree.Meta(device), w.tree.Status(device), w.tree.State(device, "#"), w.tree.Batch(device), w.tree.Event(device, "#"))
			for notice := time.Now().Add(2 * time.Second); err == nil || errors.Is(err, client.ErrQuiet); {
				var message mqtt.Message
				if message, err = c.Next(ctx, time.Second); err == nil {
					err = w.show(message)
				}
				if !w.matched && time.Now().After(notice) {
					w.matched = true
					command.PrintErrln("Nothing matches so far; still watching.")
				}
			}
			if ctx.Err() != nil {
				return nil
			}
			return err
		},
	}
	flags.addTo(command)
	return command
}

type watcher struct {
	out     io.Writer
	tree    topics.Tree
	pattern string
	asJSON  bool
	matched bool
	// These are by device/path.
	units     map[string]string
	hasState  map[string]bool
	batchedAt map[string]time.Time
}

type watchLine struct {
	Time   time.Time       `json:"ts"`
	Device string          `json:"device,omitempty"`
	Kind   string          `json:"kind"`
	Path   string          `json:"path,omitempty"`
	Value  json.RawMessage `json:"value"`
	Unit   string          `json:"unit,omitempty"`
}

func (w *watcher) show(message mqtt.Message) error {
	device, branch, path, belowDevice := w.tree.Split(message.Topic)
	line := watchLine{Time: time.Now(), Device: device, Kind: branch, Path: path, Value: stateValue(message.Payload), Unit: w.units[device+"/"+path]}
	var description bridge.Description
	switch {
	case message.Topic == w.tree.GatewayStatus():
		line.Kind = "status"
	case !belowDevice: // another gateway's status
		return nil
	case branch == "meta" && json.Unmarshal(message.Payload, &description) == nil:
		for _, p := range description.Points {
			w.units[device+"/"+p.Path] = p.Unit
		}
		return nil
	case branch == "batch":
		return w.showBatch(device, message.Payload)
	case len(message.Payload) == 0 || branch == "meta" || path != "" && !w.matches(path):
		return nil
	case branch == "events":
		line.Kind, line.Value = string(point.KindEvent), message.Payload
	}
	var stamped struct{ TS time.Time }
	if json.Unmarshal(message.Payload, &stamped) == nil && !stamped.TS.IsZero() {
		line.Time = stamped.TS
	}
	if name := device + "/" + path; branch == "state" {
		if w.hasState[name] = true; line.Time.Equal(w.batchedAt[name]) {
			return nil
		}
	}
	return w.print(line)
}

// showBatch shows the points that have no states, since those are more current than a backlog of batches.
func (w *watcher) showBatch(device string, payload []byte) error {
	readings, _ := topics.ParseBatch(payload)
	for _, reading := range readings {
		if name := device + "/" + reading.Path; !w.hasState[name] && w.matches(reading.Path) {
			w.batchedAt[name] = reading.Time
			if err := w.print(watchLine{reading.Time, device, "state", reading.Path, reading.Value.AppendJSON(nil), w.units[name]}); err != nil {
				return err
			}
		}
	}
	return nil
}

func (w *watcher) print(line watchLine) error {
	if w.matched = w.matched || line.Path != ""; w.asJSON {
		return json.NewEncoder(logging.SafeJSON(w.out)).Encode(line)
	}
	name := strings.TrimSuffix(cmp.Or(line.Device, w.tree.Gateway)+"/"+line.Path, "/")
	_, err := fmt.Fprintf(w.out, "%s  %-44s %s\n", line.Time.Local().Format(time.TimeOnly), terminal.Printable(name), terminal.Printable(terminal.WithUnit(plainText(line.Value), line.Unit)))
	return err
}

func (w *watcher) matches(path string) bool {
	return w.pattern == "" || doublestar.MatchUnvalidated(w.pattern, path) || strings.HasPrefix(path, w.pattern+"/")
}
