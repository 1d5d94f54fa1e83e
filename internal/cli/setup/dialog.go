package setup

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"edgebridge/internal/agent/control"
	"edgebridge/internal/base/typed"
	"edgebridge/internal/cli/terminal"
)

var errNoAnswer = errors.New("there is no answer, so nothing was written; --yes asks no questions")

// dialog talks to the person. All that it prints may hold a device's text.
type dialog struct {
	in    *os.File
	lines *bufio.Scanner
	out   io.Writer
	// silent takes each default without asking.
	silent bool
}

func newDialog(in *os.File, out io.Writer, silent bool) dialog {
	return dialog{in: in, lines: bufio.NewScanner(in), out: out, silent: silent}
}

func (d dialog) say(format string, args ...any) {
	fmt.Fprintln(d.out, terminal.Printable(fmt.Sprintf(format, args...)))
}

func (d dialog) sayLines(text string) {
	for line := range strings.Lines(text) {
		d.say("%s", strings.TrimSuffix(line, "\n"))
	}
}

func (d dialog) showValues(values []control.Value) {
	for _, value := range values {
		d.say("    %-32s %s", value.Path, terminal.WithUnit(terminal.Shorten(value.Text), value.Unit))
	}
}

func (d dialog) readLine() (string, error) {
	if !d.lines.Scan() {
		return "", errors.Join(errNoAnswer, d.lines.Err())
	}
	return d.lines.Text(), nil
}

// await lets Ctrl-C end a question. A read cannot be called off, so its goroutine then ends with the process.
func (d dialog) await(ctx context.Context, question string, read func() (string, error)) (string, error) {
	if d.silent {
		return "", nil
	}
	fmt.Fprint(d.out, terminal.Printable(question), " ")
	type answer struct {
		text string
		err  error
	}
	answers := make(chan answer, 1)
	go func() {
		text, err := read()
		answers <- answer{text, err}
	}()
	var got answer
	select {
	case got = <-answers:
	case <-ctx.Done():
		got.err = ctx.Err()
	}
	if got.err != nil || !term.IsTerminal(int(d.in.Fd())) {
		fmt.Fprintln(d.out)
	}
	return got.text, got.err
}

// ask returns "" for the default.
func (d dialog) ask(ctx context.Context, question string) (string, error) {
	answer, err := d.await(ctx, question, d.readLine)
	return typed.Trim(answer), err
}

// askSecret shows nothing of the answer, and keeps its spaces.
func (d dialog) askSecret(ctx context.Context, question string) (string, error) {
	descriptor := int(d.in.Fd())
	state, err := term.GetState(descriptor)
	if err != nil {
		return d.await(ctx, question, d.readLine)
	}
	defer func() { _ = term.Restore(descriptor, state) }() // after Ctrl-C, echo would stay off
	defer fmt.Fprintln(d.out)
	return d.await(ctx, question, func() (string, error) {
		secret, err := term.ReadPassword(descriptor)
		return string(secret), err
	})
}

func yesOrNo(answer string) (yes, isEither bool) {
	switch strings.ToLower(answer) {
	case "y", "yes":
		return true, true
	case "n", "no":
		return false, true
	default:
		return false, false
	}
}

func (d dialog) confirm(ctx context.Context, question string, usual bool) (bool, error) {
	choices := " [y/N]"
	if usual {
		choices = " [Y/n]"
	}
	for {
		answer, err := d.ask(ctx, question+choices)
		if yes, isEither := yesOrNo(answer); err != nil || isEither {
			return yes, err
		} else if answer == "" {
			return usual, nil
		}
		d.say("Type y or n.")
	}
}
