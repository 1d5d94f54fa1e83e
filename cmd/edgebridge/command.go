package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"edgebridge/bridge"
	"edgebridge/internal/base/logging"
	"edgebridge/internal/cli/client"
	"edgebridge/internal/cli/terminal"
	"edgebridge/internal/delivery/mqtt"
	"edgebridge/point"
	"edgebridge/topics"
)

func newGetCommand() *cobra.Command {
	return newVerbCommand(point.VerbGet, &cobra.Command{
		Use: "get DEVICE[/PATH]", Short: "Read one point of a running bridge's device now, or all", Args: cobra.ExactArgs(1),
		Example: "  edgebridge get solar\n  edgebridge get solar/output/Bat_V",
	})
}

func newSetCommand() *cobra.Command {
	return newVerbCommand(point.VerbSet, &cobra.Command{
		Use: "set DEVICE/PATH VALUE", Short: "Set a point through a running bridge, and print what the device then holds", Args: cobra.ExactArgs(2),
		Example: "  edgebridge set solar/conf/BatTarget_V 14.1",
	})
}

func newCallCommand() *cobra.Command {
	return newVerbCommand(point.VerbCall, &cobra.Command{
		Use: "call DEVICE/PATH [ARGUMENTS]", Short: "Call an action through a running bridge", Args: cobra.RangeArgs(1, 2),
		Example: "  edgebridge call solar/exec/SaveSettings\n  edgebridge call battery/Conf/xPresetLFP '{\"fCapacity_Ah\":200}'",
	})
}

func newVerbCommand(verb point.Verb, command *cobra.Command) *cobra.Command {
	var flags remoteFlags
	var timeout time.Duration
	flags.addTo(command)
	command.Flags().DurationVar(&timeout, "timeout", 30*time.Second, "how long to wait for the result, or for progress")
	command.RunE = func(command *cobra.Command, args []string) (err error) {
		e := exchange{bar: terminal.NewProgressBar(command.ErrOrStderr()), states: map[string]json.RawMessage{}}
		if e.device, e.path, err = splitTarget(args[0]); err != nil {
			return err
		} else if e.path == "" && verb != point.VerbGet {
			return usagef("%q names no point; write DEVICE/PATH", args[0])
		}
		var online bool
		if e.Client, online, err = flags.connect(command); err != nil {
			return err
		}
		defer e.Close()
		if !online {
			return fmt.Errorf("the gateway %s is offline", e.Tree.Gateway)
		}
		if err := e.run(command.Context(), verb, append(args, "")[1], timeout); err != nil {
			return err
		}
		return e.print(command, flags.asJSON)
	}
	return command
}

// exchange is one command and what came back.
type exchange struct {
	*client.Client
	device, path, id string
	bar              *terminal.ProgressBar

	payload     []byte
	description bridge.Description
	states      map[string]json.RawMessage
	hasStates   bool
	result      struct {
		ID, Error, Message string
		OK                 bool
		Acknowledged       *bool
		Value              json.RawMessage
	}
}

func (e *exchange) run(ctx context.Context, verb point.Verb, input string, timeout time.Duration) (err error) {
	defer e.bar.Clear()
	filters := []string{e.Tree.Result(e.device, e.path), e.Tree.Event(e.device, point.EventProgress)}
	if e.path == "" {
		filters = append(filters, e.Tree.Meta(e.device), e.Tree.State(e.device, "#"), e.Tree.Batch(e.device))
	}
	if err := e.Subscribe(ctx, filters...); err != nil {
		return err
	}
	if e.id, err = e.Send(e.device, verb, e.path, input); err != nil {
		return err
	}
	// A result may overtake the states of a get of everything.
	const stragglers = 300 * time.Millisecond
	for deadline := time.Now().Add(timeout); e.payload == nil || e.path == ""; {
		message, err := e.Next(ctx, time.Until(deadline))
		switch {
		case e.payload != nil && (err != nil || time.Now().After(deadline)):
			return nil
		case errors.Is(err, client.ErrQuiet) || err == nil && time.Now().After(deadline):
			return fmt.Errorf("no result within %s; the command may or may not have run", timeout)
		case err != nil && verb != point.VerbGet:
			return fmt.Errorf("%w after the command was sent, so it may still run", cmp.Or(interruption(ctx), err))
		case err != nil:
			return err
		}
		answered := e.payload != nil
		if progressed := e.take(message); !answered && e.payload != nil {
			deadline = time.Now().Add(stragglers)
		} else if progressed && !answered {
			deadline = time.Now().Add(timeout)
		}
	}
	return nil
}

// take notes a message, and reports whether it showed that the command is making progress.
func (e *exchange) take(message mqtt.Message) bool {
	var progress struct {
		Path        string
		Done, Total int64
	}
	var answer struct{ ID string }
	switch _, branch, path, _ := e.Tree.Split(message.Topic); {
	case branch == "state":
		e.states[path], e.hasStates = stateValue(message.Payload), true
	case branch == "batch" && !e.hasStates: // they are off
		readings, _ := topics.ParseBatch(message.Payload)
		for _, reading := range readings {
			e.states[reading.Path] = reading.Value.AppendJSON(nil)
		}
	case branch == "meta":
		_ = json.Unmarshal(message.Payload, &e.description) // without it the table is empty
	case branch == "events" && json.Unmarshal(message.Payload, &progress) == nil && progress.Path == e.path:
		e.bar.Show(progress.Done, progress.Total, e.path)
		return true
	case branch == "result" && json.Unmarshal(message.Payload, &answer) == nil && answer.ID == e.id && json.Unmarshal(message.Payload, &e.result) == nil:
		e.payload = message.Payload
	}
	return false
}

// stateValue returns the value of a state payload of either mode, as JSON.
func stateValue(payload []byte) json.RawMessage {
	var state struct {
		Value json.RawMessage
		TS    string
	}
	switch {
	case json.Unmarshal(payload, &state) == nil && state.TS != "" && state.Value != nil:
		return state.Value
	case json.Valid(payload):
		return payload
	default:
		return point.String(string(payload)).AppendJSON(nil)
	}
}

// plainText takes the quotes off a JSON string.
func plainText(value json.RawMessage) string {
	text := string(value)
	_ = json.Unmarshal(value, &text) // other values stay as they are
	return text
}

func (e *exchange) print(command *cobra.Command, asJSON bool) error {
	out := command.OutOrStdout()
	switch {
	case e.result.OK && e.path == "":
		return e.printAll(out, asJSON)
	case asJSON:
		fmt.Fprintf(logging.SafeJSON(out), "%s\n", e.payload)
	case e.result.OK && e.result.Value != nil:
		fmt.Fprintln(out, terminal.Printable(plainText(e.result.Value)))
	}
	if !e.result.OK {
		return errors.New(terminal.Printable(e.result.Error + ": " + e.result.Message))
	}
	if acknowledged := e.result.Acknowledged; acknowledged != nil && !*acknowledged && !asJSON {
		command.PrintErrln("Sent, but the device did not acknowledge it.")
	}
	return nil
}

func (e *exchange) printAll(out io.Writer, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(logging.SafeJSON(out)).Encode(e.states)
	}
	values := map[string]string{}
	for path, value := range e.states {
		values[path] = plainText(value)
	}
	return terminal.PrintPoints(out, e.description.Points, values)
}
