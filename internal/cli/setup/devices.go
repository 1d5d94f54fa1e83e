package setup

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"edgebridge/bridge"
	"edgebridge/internal/agent/control"
	"edgebridge/internal/cli/probe"
	"edgebridge/internal/cli/terminal"
	"edgebridge/point"
)

// probe offers each device on a link. It fails only if the whole run must end.
func (s *setup) probe(ctx context.Context, c candidate) error {
	s.say("Probing %s", c.Link)
	bar := terminal.NewProgressBar(s.Out)
	c.Progress = func(done, total int, doing string) { bar.Show(int64(done), int64(total+1), doing) }
	found, err := probe.Identify(ctx, c.Request)
	if bar.Clear(); err != nil {
		return s.miss(ctx, c, err)
	}
	for _, found.Options = range append([]string{found.Options}, found.Others...) {
		if err := s.offer(ctx, c, found); err != nil {
			return err
		}
	}
	return nil
}

func (s *setup) miss(ctx context.Context, c candidate, cause error) error {
	if ctx.Err() == nil {
		s.say("  Not added: %v", cause)
		s.missed = s.missed || c.given
	}
	return ctx.Err()
}

func (s *setup) survey(ctx context.Context, found probe.Finding) (bridge.Snapshot, error) {
	bar := terminal.NewProgressBar(s.Out)
	defer bar.Clear()
	return probe.Survey(ctx, found, func(points int) {
		bar.Show(9, 10, fmt.Sprintf("found %s; reading its points (%d)", found.Protocol.Name, points))
	})
}

func (s *setup) offer(ctx context.Context, c candidate, found probe.Finding) error {
	device, err := entryFor(found, nil)
	if err != nil {
		return s.miss(ctx, c, err)
	}
	what, key := found.Protocol.Name, device.stationKey(found.Protocol)
	if device.option(key) != "" {
		what += fmt.Sprintf(" (%s %s)", key, device.option(key))
	}
	for _, known := range c.known {
		if mayBeSame(known.option(key), device.option(key)) {
			s.say("  Found %s, which is taken to be %q.", what, known.Name)
			return nil
		}
	}
	snapshot, err := s.survey(ctx, found)
	if choices := profiles(found.Protocol); err == nil && len(snapshot.Readings) == 0 && len(choices) > 0 {
		s.say("  Found %s. It does not describe itself, so its options need a profile or a map; see %s.md in the manual.", what, found.Protocol.Name)
		var profile string
		if profile, err = s.chooseProfile(ctx, choices); err != nil {
			return err
		} else if profile != "" {
			found.Options = strings.TrimSuffix(found.Options, "}") + ", profile: " + profile + "}"
			snapshot, err = s.survey(ctx, found)
		}
	}
	if err == nil {
		device, err = entryFor(found, snapshot.Info)
	}
	if err != nil {
		return s.miss(ctx, c, err)
	}
	// An entry may reach an announced device by a host name or a cable.
	if at := slices.IndexFunc(s.before.Devices, func(e entry) bool {
		return c.alsoAt != "" && e.SerialNumber != "" && e.Protocol == device.Protocol && strings.EqualFold(e.SerialNumber, device.SerialNumber)
	}); at >= 0 {
		s.say("  Found %s, which is taken to be %q.", what, s.before.Devices[at].Name)
		return nil
	}
	s.say("  Found %s with %d points%s", what, len(snapshot.Points), describe(snapshot.Info))
	s.showValues(control.Highlights(snapshot))
	if device.Name, err = s.chooseName(ctx, device.Protocol); device.Name != "" {
		if len(c.known) > 0 {
			device.StopBits = c.known[0].StopBits
		}
		device.hasReadings = len(snapshot.Readings) > 0
		s.added = append(s.added, device)
		s.say("  It will be %q.", device.Name)
	}
	return err
}

// mayBeSame compares the ids of two devices on a line, as people write them. A CAN node
// goes by its address or by its EUI-64, and those two cannot be told apart.
func mayBeSame(a, b string) bool {
	first, firstError := strconv.ParseUint(a, 0, 8)
	second, secondError := strconv.ParseUint(b, 0, 8)
	if firstError == nil && secondError == nil {
		return first == second
	}
	plain := strings.NewReplacer("0x", "", ":", "", "-", "", " ", "")
	return firstError == nil || secondError == nil || plain.Replace(strings.ToLower(a)) == plain.Replace(strings.ToLower(b))
}

func describe(info map[string]string) (text string) {
	for _, key := range []string{"manufacturer", "model", point.InfoSerialNumber} {
		if info[key] != "" {
			text += ", " + terminal.Shorten(info[key])
		}
	}
	return strings.Replace(text, ",", ":", 1)
}

func (s *setup) chooseProfile(ctx context.Context, choices []string) (string, error) {
	for {
		answer, err := s.ask(ctx, "  Its profile ("+strings.Join(choices, ", ")+"), or Enter for none:")
		if answer = strings.ToLower(answer); err != nil || answer == "" || slices.Contains(choices, answer) {
			return answer, err
		}
		s.say("  There is no profile %q.", answer)
	}
}

func (s *setup) isTaken(name string) bool {
	return slices.ContainsFunc(slices.Concat(s.before.Devices, s.added), func(e entry) bool { return strings.EqualFold(e.Name, name) })
}

// chooseName returns "" if the device is to be left out.
func (s *setup) chooseName(ctx context.Context, protocol string) (string, error) {
	usual := protocol
	for n := 2; s.isTaken(usual); n++ {
		usual = fmt.Sprint(protocol, n)
	}
	for {
		answer, err := s.ask(ctx, fmt.Sprintf("  Add it as %q? [Y/n, or another name]", usual))
		switch yes, isEither := yesOrNo(answer); {
		case err != nil || isEither && !yes:
			return "", err
		case yes || answer == "":
			return usual, nil
		case point.CleanName(answer) != answer:
			s.say("  That cannot be one level of a topic; try %q.", point.CleanName(answer))
		case s.isTaken(answer):
			s.say("  Another device is already called %q.", answer)
		default:
			return answer, nil
		}
	}
}
