package probe

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"edgebridge/point"
)

// errSearch marks a search that has found its protocol, but no device.
var errSearch = errors.New("no device was found")

// find returns the protocol behind one way of opening the link, and the options of its devices.
func (p *prober) find(ctx context.Context, a attempt) (*point.Protocol, []string, error) {
	if len(a.protocols) > 0 {
		switch found, err := p.try(ctx, a); {
		case err != nil:
			return nil, nil, err
		case found != nil && found.OptionsFor != nil:
			return found, []string{found.OptionsFor(p.recognised)}, nil
		case found != nil:
			return found, []string{"{}"}, nil
		}
	}
	for i := range a.searched {
		if options, err := p.search(ctx, a, &a.searched[i]); err != nil {
			return nil, nil, err
		} else if len(options) > 0 {
			return &a.searched[i], options, nil
		}
	}
	return nil, nil, nil
}

func (p *prober) search(ctx context.Context, a attempt, protocol *point.Protocol) ([]string, error) {
	p.step(a, "trying "+protocol.Name)
	var dialError error
	options, err := protocol.Searcher.Search(ctx, point.Search{
		Settings: a.settings, Chosen: len(p.Protocols) == 1, Addresses: p.Addresses, Patience: answerTime,
		Progress: func(doing string) { p.Progress(p.done, p.total, a.describe("trying "+protocol.Name+" "+doing)) },
		Dial: func(ctx context.Context) (conn io.ReadWriteCloser, _ error) {
			if conn, dialError = p.Dial(ctx, a.settings, 0); dialError != nil {
				return nil, dialError
			}
			p.opened = true
			return p.heard.on(conn), nil
		},
	})
	if err != nil && dialError == nil && ctx.Err() == nil {
		err = fmt.Errorf("%w: %w", errSearch, err)
	}
	return options, err
}

func withoutNone(parity point.Parity) point.Parity {
	if parity == point.ParityNone {
		return ""
	}
	return parity
}

// furtherSearches are the serial settings that only the protocols with a searcher use.
func furtherSearches(request Request, planned []attempt) (further []attempt) {
	for _, protocol := range planned[0].searched {
		bauds, parities := protocol.Searcher.Bauds, protocol.Searcher.Parities
		if planned[0].settings.Baud == 0 {
			break
		} else if request.Baud != 0 {
			bauds = []int{request.Baud}
		}
		if request.Parity != "" {
			parities = []point.Parity{request.Parity}
		}
		for _, baud := range bauds {
			for _, parity := range parities {
				settings := point.Settings{Link: planned[0].settings.Link, Baud: baud, Parity: withoutNone(parity)}
				if !slices.ContainsFunc(planned, func(a attempt) bool { return a.settings == settings }) {
					further = append(further, attempt{settings: settings, searched: []point.Protocol{protocol}})
				}
			}
		}
	}
	return further
}

// searchAdvice is for a link on which nothing was found.
func searchAdvice(request Request) string {
	at := slices.IndexFunc(request.Protocols, func(p point.Protocol) bool { return p.Searcher != nil })
	if at < 0 {
		return ""
	}
	name := request.Protocols[at].Name
	return fmt.Sprintf(". For %s, check that it is turned on in the device and that A and B are not swapped; --protocol %[1]s --units 1-247 tries every unit", name)
}

// ParseAddresses reads a list such as "1-5,20".
func ParseAddresses(text string) (addresses []int, err error) {
	const highest = 255
	for part := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' || r == ' ' }) {
		from, to, isRange := strings.Cut(part, "-")
		if !isRange {
			to = from
		}
		first, firstError := strconv.Atoi(from)
		last, lastError := strconv.Atoi(to)
		if firstError != nil || lastError != nil || first > last || last > highest {
			return nil, fmt.Errorf("%q is not a number or a range from 0 to %d", part, highest)
		}
		for address := first; address <= last; address++ {
			if !slices.Contains(addresses, address) {
				addresses = append(addresses, address)
			}
		}
	}
	return addresses, nil
}
