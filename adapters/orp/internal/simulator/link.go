package simulator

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
	heartbeatEvery = 500 * time.Millisecond
	maxQueue       = 64
	// heartbeatRequest gets its number as it is sent, so that the counter has no gaps.
	heartbeatRequest = "PNPheartbeat,D"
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
	download  *download
}

func (t *tank) serve(ctx context.Context, conn io.ReadWriteCloser) {
	packets, stopped := make(chan string, maxQueue), make(chan struct{})
	var reading sync.WaitGroup
	defer reading.Wait()
	defer conn.Close()
	defer close(stopped)
	reading.Go(func() {
		defer close(packets)
		Read(conn, t.at, func(packet string) {
			select {
			case packets <- packet:
			case <-stopped:
			}
		})
	})
	link := &tankLink{tank: t}
	beat := time.NewTicker(heartbeatEvery)
	defer beat.Stop()
	for event := link.tick; ; {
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
			event = link.tick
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
		l.tick()
	}
	if len(l.queue) > 0 && !l.waiting {
		request := l.queue[0]
		if request == heartbeatRequest {
			l.beats++
			request += strconv.Itoa(l.beats)
		}
		l.send(request)
		l.waiting, l.sentAt = true, time.Now()
	}
	return l.out.String()
}

// send sends a packet that is written without its sequence.
func (l *tankLink) send(packet string) {
	sequence := "01"
	if l.sequence++; l.syncs {
		sequence = string([]byte{byte(l.sequence >> 8), byte(l.sequence)})
	} else if l.python {
		sequence = string([]rune{rune(l.sequence >> 8), rune(l.sequence & 0xff)}) // as UTF-8
	} else if l.at {
		sequence = "00"
	}
	l.out.WriteString(Encode(packet[:2]+sequence+packet[2:], l.at))
}

func (l *tankLink) request(requests ...string) {
	for _, request := range requests {
		if len(l.queue) < maxQueue {
			l.queue = append(l.queue, request)
		}
	}
}

func (l *tankLink) beginSetUp() {
	l.queue, l.waiting, l.settingUp, l.download = l.setUp(), false, true, nil
}

func (l *tankLink) tick() {
	if l.waiting && time.Since(l.sentAt) > heartbeatEvery {
		// Setting up is repeated until it is answered; readings go stale instead.
		if l.waiting = false; !l.settingUp {
			l.queue = nil
		}
	}
	switch {
	case l.settingUp || slices.Contains(l.queue, heartbeatRequest):
	case l.created:
		l.request(append(l.readings(), heartbeatRequest)...)
	case !l.syncs:
		l.beginSetUp()
	}
}

func (l *tankLink) acknowledge(packet string) {
	if l.acknowledges {
		l.send(packet)
	}
}

func (l *tankLink) take(packet string) {
	l.deaf = l.deaf || l.python && strings.Trim(packet[2:4], "0123456789") != "" || l.deafAfterSYN && packet[0] == 'Y'
	switch kind := packet[0]; {
	case l.deaf:
	case kind == 'Y' && l.python:
		l.send("y0")
	case kind == 'Y' && l.syncs:
		l.send("y1M256")
		l.beginSetUp()
	case kind == 'c' && l.clampsSpeed && field(packet, "P") == "pump/speed" && tooFast(field(packet, "D")):
		l.handle("pump/speed", "100.000000")
		l.send("PNPpump/speed,D100")
		l.send("CC")
	case kind == 'c':
		l.acknowledge("C@")
		l.handle(field(packet, "P"), field(packet, "D"))
	case kind == 'b':
		l.acknowledge("B@")
		l.request(l.sampleLevel())
	case kind == 'T':
		l.takeChunk(field(packet, "D"))
	case kind == 'L':
		l.send("l@")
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
		l.beginSetUp() // the gateway does not have the resources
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

func tooFast(data string) bool {
	speed, _ := strconv.ParseFloat(data, 64)
	return speed > 100
}
