package orp

import (
	"context"
	"io"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	simBeatEvery = 500 * time.Millisecond
	simMaxQueue  = 64
	// simBeat gets its number as it is sent, so that the counter has no gaps.
	simBeat = "PNPheartbeat,D"
)

// tankLink is the asset on one connection. Like small firmware, it has one
// request outstanding at a time.
type tankLink struct {
	*tank
	out      strings.Builder
	sequence uint16
	// queue's first request has been sent if waiting is set.
	queue     []string
	waiting   bool
	sentAt    time.Time
	settingUp bool
	download  *simDownload
}

func (t *tank) serve(ctx context.Context, conn io.ReadWriteCloser) {
	packets, stopped := make(chan string, simMaxQueue), make(chan struct{})
	var reading sync.WaitGroup
	defer reading.Wait()
	defer conn.Close()
	defer close(stopped)
	reading.Go(func() {
		defer close(packets)
		simRead(conn, t.at, func(packet string) {
			select {
			case packets <- packet:
			case <-stopped:
			}
		})
	})
	link := &tankLink{tank: t}
	beat := time.NewTicker(simBeatEvery)
	defer beat.Stop()
	for event := link.beat; ; {
		if sent := link.react(event); sent != "" {
			if _, err := io.WriteString(conn, sent); err != nil {
				return
			}
		}
		select {
		case packet, open := <-packets:
			if !open {
				return
			}
			event = func() { link.take(packet) }
		case <-beat.C:
			event = link.beat
		case <-ctx.Done():
			return
		}
	}
}

// react handles an event, and returns the bytes to send.
func (l *tankLink) react(event func()) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.out.Reset()
	event()
	if len(l.queue) == 0 && l.settingUp {
		l.settingUp, l.created = false, true
		l.beat()
	}
	if len(l.queue) > 0 && !l.waiting {
		request := l.queue[0]
		if request == simBeat {
			l.beats++
			request += strconv.Itoa(l.beats)
		}
		l.say(request)
		l.waiting, l.sentAt = true, time.Now()
	}
	return l.out.String()
}

// say sends a packet that is written without its sequence.
func (l *tankLink) say(packet string) {
	sequence := "01"
	if l.sequence++; l.syncs {
		sequence = string([]byte{byte(l.sequence >> 8), byte(l.sequence)})
	} else if l.at {
		sequence = "00"
	}
	l.out.WriteString(simEncode(packet[:2]+sequence+packet[2:], l.at))
}

func (l *tankLink) request(requests ...string) {
	for _, request := range requests {
		if len(l.queue) < simMaxQueue {
			l.queue = append(l.queue, request)
		}
	}
}

func (l *tankLink) beginSetUp() {
	l.queue, l.waiting, l.settingUp, l.download = l.setUp(), false, true, nil
}

func (l *tankLink) beat() {
	if l.waiting && time.Since(l.sentAt) > simBeatEvery {
		// Setting up is repeated until it is answered; readings go stale instead.
		if l.waiting = false; !l.settingUp {
			l.queue = nil
		}
	}
	switch {
	case l.settingUp || slices.Contains(l.queue, simBeat):
	case l.created:
		l.request(append(l.readings(), simBeat)...)
	case !l.syncs:
		l.beginSetUp()
	}
}

func (l *tankLink) acknowledge(packet string) {
	if l.acknowledges {
		l.say(packet)
	}
}

func (l *tankLink) take(packet string) {
	switch kind := packet[0]; {
	case kind == 'Y' && l.syncs:
		l.say("y1M256")
		l.beginSetUp()
	case kind == 'c':
		l.acknowledge("C@")
		l.handle(simField(packet, "P"), simField(packet, "D"))
	case kind == 'b':
		l.acknowledge("B@")
		l.request(l.sampleLevel())
	case kind == 'T':
		l.takeChunk(simField(packet, "D"))
	case kind == 'L':
		l.say("l@")
		l.download = nil
	case l.waiting && kind == l.queue[0][0]+'a'-'A':
		l.takeResponse(packet[1])
	}
}

func (l *tankLink) takeResponse(status byte) {
	request := l.queue[0]
	l.queue, l.waiting = l.queue[1:], false
	switch path := strings.TrimPrefix(request, "G.P"); {
	case path != request && status == 'U':
		// The gateway does not know this output's setting, so it is told.
		kind := map[string]string{"pump/run": "B", "pump/speed": "N", "display/text": "S"}[path]
		l.queue = slices.Insert(l.queue, 0, "P"+kind+"P"+path+",D"+l.outputs[path])
	case request[0] == 'P' && status == 'A' && !l.settingUp:
		l.beginSetUp() // this is a gateway that has never met the asset
	case strings.HasPrefix(request, "L3") && status != '@':
		l.download = nil
	}
}

func (l *tankLink) handle(path, data string) {
	switch held, isOutput := l.outputs[path]; {
	case path == "pump/prime":
		l.calls++
		l.changes++
		l.request("PTPpump/primed")
	case path == "/files/list/value":
		l.chooseFile(data)
	case isOutput && held != data:
		l.outputs[path] = data
		l.changes++
	}
}
