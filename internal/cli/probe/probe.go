// Package probe finds out which protocol a device speaks and what it has,
// without changing it.
package probe

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"edgebridge/internal/link"
	"edgebridge/point"
)

const (
	// listenTime catches a device that reports by itself once a second.
	listenTime = 1200 * time.Millisecond
	answerTime = 500 * time.Millisecond
	maxHeard   = 16 << 10
)

// Request says what to probe.
type Request struct {
	Link string
	// Protocols are the candidates.
	Protocols []point.Protocol
	// Baud is the one rate to try; 0 means each candidate's usual one.
	Baud int
	// Parity is the one parity to try; "" means none, and the others for a protocol that uses them.
	Parity point.Parity
	// Bitrate is that of the bus behind an slcan link; 0 means the usual one.
	Bitrate int
	// Addresses are the units to look for on a bus, in place of the usual ones.
	Addresses []int
	// Dial replaces serial ports and TCP.
	Dial func(ctx context.Context, settings point.Settings, port int) (io.ReadWriteCloser, error)
	// Progress is told what is being tried.
	Progress func(done, total int, doing string)
}

// Finding is a device's protocol and how to reach it.
type Finding struct {
	Protocol point.Protocol
	Link     string
	// Baud is 0 unless the link is a serial port.
	Baud int
	// Options are those that the device needs, as a YAML flow mapping.
	Options string
	// Parity is "" unless the link is a serial port that needs one.
	Parity point.Parity
	// Others are the options of further devices on the link.
	Others []string
	// Bitrate is 0 unless the link is an slcan one.
	Bitrate int
}

// attempt is one way to open the link, and the protocols that may be behind it.
type attempt struct {
	settings point.Settings
	// protocols are greeted, and then those in searched look for their devices.
	protocols, searched []point.Protocol
}

// Identify listens, then greets the device in each protocol until one recognises the answer.
func Identify(ctx context.Context, request Request) (Finding, error) {
	if request.Dial == nil {
		request.Dial = link.Dial
	}
	if address, _ := link.Parse(request.Link, 0); address.IsCAN() { // plan explains a bad link
		return identifyCAN(ctx, request, address)
	}
	attempts, err := plan(request)
	if err != nil {
		return Finding{}, err
	}
	p := prober{Request: request}
	attempts = append(attempts, furtherSearches(request, attempts)...)
	for _, a := range attempts {
		p.total += min(len(a.protocols), 1) + len(a.protocols) + len(a.searched)
	}
	var openError error
	var rates []string
	for _, a := range attempts {
		found, options, err := p.find(ctx, a)
		switch {
		case found != nil:
			return Finding{*found, a.settings.Link, a.settings.Baud, options[0], a.settings.Parity, options[1:], 0}, nil
		case errors.Is(err, errSearch):
			return Finding{}, err
		case ctx.Err() != nil:
			return Finding{}, ctx.Err()
		case err != nil:
			openError = err
		}
		if rate := fmt.Sprint(a.settings.Baud); !slices.Contains(rates, rate) {
			rates = append(rates, rate)
		}
	}
	advice := searchAdvice(request)
	switch serial := attempts[0].settings.Baud != 0; {
	case !p.opened:
		return Finding{}, openError
	case p.heard.echo.Load() && !p.heard.other.Load():
		return Finding{}, fmt.Errorf("the probe hears only its own echo, as many RS-485 adapters give, and no device answers; check the device's power, the wiring and the baud rate%s", advice)
	case serial && p.heard.other.Load():
		return Finding{}, fmt.Errorf("the device sends data, but no known protocol at %s baud; the baud rate is probably another, so give it with --baud%s", strings.Join(rates, ", "), advice)
	case serial:
		return Finding{}, fmt.Errorf("nothing answers at %s baud; check the power, that TX goes to RX and RX to TX, and the ground, or give the rate with --baud%s", strings.Join(rates, ", "), advice)
	default:
		return Finding{}, fmt.Errorf("the port is open, but nothing there answers in a known protocol; check the port number and, on a serial server, its baud rate%s", advice)
	}
}

func plan(request Request) (attempts []attempt, err error) {
	// A device that could misread another protocol's greeting is ruled out first.
	protocols := slices.Clone(request.Protocols)
	slices.SortStableFunc(protocols, func(a, b point.Protocol) int {
		if a.GreetFirst == b.GreetFirst {
			return 0
		} else if a.GreetFirst {
			return -1
		}
		return 1
	})
	for _, protocol := range protocols {
		address, parseErr := link.Parse(request.Link, protocol.Port)
		if address.Instance != "" && len(protocol.Services) > 0 {
			address.Service = protocol.Services[0]
		}
		settings := point.Settings{Link: address.String()}
		switch {
		case parseErr != nil:
			err = fmt.Errorf("the link %w", parseErr)
			continue
		case address.Instance != "" && len(protocol.Services) == 0:
			err = fmt.Errorf("%s devices do not announce themselves through mDNS", protocol.Name)
			continue
		case address.IsSerial() && protocol.Baud == 0:
			err = fmt.Errorf("%s devices have no serial link", protocol.Name)
			continue
		case address.IsSerial():
			if settings.Baud = request.Baud; settings.Baud == 0 {
				settings.Baud = protocol.Baud
			}
			settings.Parity = withoutNone(request.Parity)
		}
		if !slices.ContainsFunc(attempts, func(a attempt) bool { return a.settings == settings }) {
			attempts = append(attempts, attempt{settings: settings})
		}
	}
	if len(attempts) == 0 {
		return nil, err
	}
	// A device may be set to another protocol's usual rate.
	for i := range attempts {
		for _, protocol := range protocols {
			switch a := &attempts[i]; {
			case a.settings.Baud != 0 && protocol.Baud == 0:
			case protocol.Searcher != nil:
				a.searched = append(a.searched, protocol)
			default:
				a.protocols = append(a.protocols, protocol)
			}
		}
	}
	return attempts, nil
}

type prober struct {
	Request
	done, total int
	opened      bool
	heard       heard
	recognised  []byte
}

func (p *prober) step(a attempt, doing string) {
	p.Progress(p.done, p.total, a.describe(doing))
	p.done++
}

func (a attempt) describe(doing string) string {
	if a.settings.Baud != 0 {
		doing += fmt.Sprintf(" at %d baud", a.settings.Baud)
	}
	if a.settings.Parity != "" {
		doing += fmt.Sprintf(", %s parity", a.settings.Parity)
	}
	return doing
}

func (p *prober) try(ctx context.Context, a attempt) (*point.Protocol, error) {
	p.step(a, "listening")
	ear, err := p.listen(ctx, a.settings)
	if err != nil {
		return nil, err
	}
	defer func() { ear.close() }()
	p.opened = true
	found := p.await(ctx, ear, a.protocols, listenTime)
	for i := 0; found == nil && i < len(a.protocols) && ctx.Err() == nil; i++ {
		p.step(a, "trying "+a.protocols[i].Name)
		// On TCP each protocol gets a stream free of the others' bytes. A serial port
		// stays open, because opening it resets some boards.
		if i > 0 && a.settings.Baud == 0 {
			ear.close()
			fresh, err := p.listen(ctx, a.settings)
			if err != nil {
				return nil, err
			}
			ear = fresh
		}
		for _, greeting := range a.protocols[i].Greetings {
			if _, err := ear.conn.Write(greeting); err != nil {
				break // the device hung up on what is not its protocol
			}
			if found = p.await(ctx, ear, a.protocols, answerTime); found != nil {
				break
			}
		}
	}
	return found, nil
}

func (p *prober) await(ctx context.Context, e *ear, protocols []point.Protocol, limit time.Duration) *point.Protocol {
	for timeout := time.After(limit); ; {
		select {
		case data, open := <-e.data:
			if !open {
				return nil
			}
			e.heard = append(e.heard[max(len(e.heard)-maxHeard, 0):], data...)
			if at := slices.IndexFunc(protocols, func(protocol point.Protocol) bool { return protocol.Recognise(e.heard) }); at >= 0 {
				p.recognised = e.heard
				return &protocols[at]
			}
		case <-timeout:
			return nil
		case <-ctx.Done():
			return nil
		}
	}
}

// ear is an open link and what has come from it.
type ear struct {
	conn  io.ReadWriteCloser
	data  chan []byte
	heard []byte
}

func (p *prober) listen(ctx context.Context, settings point.Settings) (*ear, error) {
	conn, err := p.Dial(ctx, settings, 0)
	if err != nil {
		return nil, err
	}
	conn = p.heard.on(conn)
	e := &ear{conn: conn, data: make(chan []byte)}
	go func() {
		defer close(e.data)
		for buffer := make([]byte, 4096); ; {
			n, err := conn.Read(buffer)
			if err != nil {
				return
			}
			e.data <- slices.Clone(buffer[:n])
		}
	}()
	return e, nil
}

func (e *ear) close() {
	e.conn.Close()
	for range e.data { // lets the reader end
	}
}
