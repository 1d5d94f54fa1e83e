package testkit

import (
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"
)

// Process is a program that runs until the test ends.
type Process struct {
	Stdout, Stderr Output

	t       testing.TB
	command *exec.Cmd
	exited  chan struct{}
}

// Start runs a command. If the test fails, the end of its standard error is logged.
func Start(t testing.TB, command *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, command: command, exited: make(chan struct{})}
	command.Stdout, command.Stderr, command.WaitDelay = &p.Stdout, &p.Stderr, time.Second
	Must(t, command.Start())
	go func() {
		defer close(p.exited)
		_ = command.Wait() // Wait reports the exit status
	}()
	t.Cleanup(func() {
		p.Kill()
		if t.Failed() {
			t.Logf("standard error of %s:\n%s", command.Args, tail(p.Stderr.String()))
		}
	})
	return p
}

// PID returns the process's id.
func (p *Process) PID() int { return p.command.Process.Pid }

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal os.Signal) { _ = p.command.Process.Signal(signal) }

// Wait waits for the process to end and returns its exit status.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatalf("%s did not exit", p.command.Args)
	}
	return p.command.ProcessState.ExitCode()
}

// Stop sends SIGTERM and returns the exit status.
func (p *Process) Stop() int {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Kill is kill -9.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}
