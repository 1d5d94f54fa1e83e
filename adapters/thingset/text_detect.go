package thingset

import (
	"context"
	"errors"
	"slices"
	"strings"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/codec/shell"
	"edgebridge/internal/base/wake"
)

// versionProbes are tried in order. "!info" must not come first, because "!" means
// "execute" from v0.3 on.
var versionProbes = []string{"?/", "!info", codec.WithChecksum("?/")}

// detect finds the version, and whether a shell stands in front of the device.
func (c *textClient) detect(ctx context.Context) error {
	answered, err := c.probeDirectly(ctx, c.mayBeShell.Load)
	if suspected := c.mayBeShell.Load(); err == nil && (suspected || !answered) {
		if answered, err = c.probeShell(ctx); err == nil && !answered && suspected { // a line that echoes, then
			answered, err = c.probeDirectly(ctx, func() bool { return false })
		}
	}
	switch {
	case err != nil:
		return err
	case !answered:
		return c.noAnswerError("the protocol")
	case c.version == 0:
		return errors.New("the device missed the first request, so its version is not known yet")
	default:
		return nil
	}
}

// probeDirectly tries each probe until one is answered, or giveUp says so.
func (c *textClient) probeDirectly(ctx context.Context, giveUp func() bool) (answered bool, err error) {
	// Clear the device's buffer. A shell drops its line at the first byte; a UART
	// erases that byte at the second, and needs the line end.
	if err := c.port.Send([]byte(shell.Abandon + "\b\n")); err != nil {
		return false, err
	}
	err = wake.Pause(ctx, settleTime)
	for i := 0; i < len(versionProbes) && err == nil && !answered && !giveUp(); i++ {
		var m codec.Message
		send := func() error { return c.port.Send([]byte(versionProbes[i] + "\n")) }
		m, answered, err = c.exchange.Try(ctx, c.host.Settings().Timeout, send, func(m codec.Message) bool { return !m.Unreadable || giveUp() })
		if answered && !giveUp() {
			c.noteVersion(m)
			c.outOfSync[""] = i > 0 && c.version != codec.V02 // this may answer an earlier probe
		}
	}
	return answered, err
}

// probeShell leaves the client typing into a shell, if there is one.
func (c *textClient) probeShell(ctx context.Context) (found bool, err error) {
	commands, keys := []string{codec.ShellCommand}, ""
	if c.mayBeShell.Load() {
		keys = shell.Abandon + shell.Deselect
	}
	if c.sawPrompt.Load() { // without echo, no key undoes "select thingset"
		commands = append(commands, "")
	}
	for _, command := range commands {
		link := &shellLink{connection: c.connection, command: command, received: make(chan struct{}, 1)}
		c.shell.Store(link)
		found, err = link.learnEcho(ctx, keys)
		if err != nil {
			return false, err
		} else if found {
			c.transmit = link.ask
			m, err := link.ask(ctx, []byte(versionProbes[0]), func(m codec.Message) bool { return !m.Unreadable && m.Status != codec.StatusNotFound })
			c.noteVersion(m)
			return true, err
		}
	}
	c.shell.Store(nil)
	return false, nil
}

// lookForShell notes a prompt, or the echo of a probe, and ends the wait for the probe's answer.
func (c *textClient) lookForShell(row string) {
	text := codec.WithoutShellNoise(row)
	isEchoed := func(probe string) bool { return strings.HasSuffix(text, probe) }
	if codec.HasPrompt(row) {
		c.sawPrompt.Store(true)
	} else if !slices.ContainsFunc(versionProbes, isEchoed) || strings.Contains(text, firmwareEcho) || codec.IsConsoleLine(text) {
		return
	}
	c.mayBeShell.Store(true)
	c.exchange.Offer(codec.Message{Unreadable: true})
}

func (c *textClient) noteVersion(probeAnswer codec.Message) {
	if c.version = versionOf(probeAnswer); probeAnswer.Status == codec.StatusNoGateway {
		c.notGateway = failure(probeAnswer)
	}
}

// versionOf returns the version that a probe's answer shows, or 0.
func versionOf(m codec.Message) codec.Version {
	switch {
	case m.Status.Legacy():
		return codec.V02
	case !m.Dotted:
		return codec.V06
	case m.Payload.Kind != codec.KindArray:
		return 0
	}
	found := codec.V03
	for _, name := range m.Payload.Strings() {
		switch {
		case name == "_pub" || name == "_Pub" || prefixOf(name) != 0:
			return codec.V05
		case name == ".pub" || name == "rpc" || name == "meas":
			found = codec.V04
		case name != "" && 'A' <= name[0] && name[0] <= 'Z' && found == codec.V03:
			found = codec.V05
		case name == "pub":
			return codec.V03
		}
	}
	return found
}
