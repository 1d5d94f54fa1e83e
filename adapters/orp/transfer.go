package orp

import (
	"context"
	"fmt"
	"os"
	"time"

	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

// The states of a transfer, as they are published.
const (
	transferIdle      = "idle"
	transferSending   = "sending"
	transferSuspended = "suspended"
	transferDone      = "done"
	transferAborted   = "aborted"
	transferFailed    = "failed"
)

const (
	chunkOverhead = codec.HeaderBytes + len("D")
	// tcpChunkBytes suits a serial server, whose line speed is unknown.
	tcpChunkBytes = 1024
	maxRefusals   = 10
	// refusalPause grows with each refusal of one chunk.
	refusalPause = 50 * time.Millisecond
	// chunkTimeouts is how many of the device's timeouts a chunk gets: flash is slow to erase.
	chunkTimeouts = 5
)

// fileSender is a session's part in file transfer.
type fileSender struct {
	folder                *folder // nil without options.files_dir
	rescan, transferMoved wake.Signal
	offeredFiles          []fileEntry
	scanned               bool
	transfer              *transfer
	// ackDue is set while a chunk is unanswered. It outlasts an aborted transfer,
	// so that the next one does not take that answer for its own.
	ackDue time.Time
}

// transfer is a file on its way to the asset.
type transfer struct {
	fileEntry
	file      *os.File
	done      int64
	inFlight  int
	suspended bool
	refusals  int
	notBefore time.Time
}

type transferReport struct {
	State  string `json:"state"`
	Name   string `json:"name,omitempty"`
	Done   int64  `json:"done"`
	Total  int64  `json:"total"`
	Reason string `json:"reason,omitempty"`
}

func (s *session) reportTransfer(state, reason string) {
	report := transferReport{state, s.transfer.Name, s.transfer.done, s.transfer.Size, reason}
	s.reporter.Update(point.Sample{Path: pointTransfer, Value: point.Marshal(report)})
}

// chunkBytes stays below the MTU where a full packet would keep a set off the
// line for more than half a second.
func (s *session) chunkBytes() int {
	most := tcpChunkBytes
	if s.baud != 0 {
		most = max(int(time.Second/2/s.lineTime(1)), 1)
	}
	return min(s.mtu-chunkOverhead, most)
}

func (s *session) controlTransfer(p *codec.Packet) *codec.Refusal {
	if s.isAT() {
		return codec.Refuse(codec.StatusUnsupported, "AT mode cannot carry files")
	}
	switch p.Detail {
	case codec.EventInfo:
		if text := string(p.Data); text != "" && !point.SecretName(text) {
			s.reporter.Event(point.LogEvent("info", text))
		}
	case codec.EventReady:
		s.takeReady()
	case codec.EventStart:
		return s.startTransfer(string(p.Data))
	case codec.EventSuspend, codec.EventResume:
		s.suspendTransfer(p.Detail == codec.EventSuspend)
	case codec.EventAbort:
		s.endTransfer(transferAborted, "the asset aborted it")
	case codec.EventPending, codec.EventComplete:
	default:
		return codec.Refuse(codec.StatusBadParameter, "there is no file event %q", p.Detail)
	}
	return nil
}

func (s *session) takeReady() {
	s.endTransfer(transferAborted, "the asset started afresh")
	if !s.readyForFiles {
		s.readyForFiles = true
		s.unsaved.Send()
	}
	if len(s.offeredFiles) > 0 {
		s.afterResponse(func() { s.notify(s.gateway[codec.PathFileList]) })
	} else if list := s.gateway[codec.PathFileList]; !s.scanned {
		list.notified = "" // so that the first scan notifies the asset
	}
}

func (s *session) startTransfer(name string) *codec.Refusal {
	entry, offered := s.offeredFile(name)
	switch err := checkFileName(name); {
	case !s.readyForFiles:
		return codec.Refuse(codec.StatusNotPermitted, "START needs a READY before it")
	case err != nil:
		return codec.Refuse(codec.StatusBadParameter, "%v", err)
	case s.folder != nil && !s.scanned:
		return codec.Refuse(codec.StatusBusy, "the files are still being hashed")
	case !offered:
		return refuseNoFile
	}
	file, err := s.folder.open(name)
	if err != nil {
		return refuseFileError(err)
	}
	t := &transfer{fileEntry: entry, file: file}
	if !t.unchanged() {
		file.Close()
		s.rescan.Send()
		return codec.Refuse(codec.StatusBusy, "the file has changed since it was listed")
	}
	s.endTransfer(transferAborted, "the asset started another")
	// An answer to a chunk of the last transfer should have come before this START, so little time is left for one.
	if latest := time.Now().Add(min(s.timeout, briefWait) + s.lineTime(s.chunkBytes())); s.ackDue.After(latest) {
		s.ackDue = latest
	}
	s.transfer = t
	s.reportTransfer(transferSending, "")
	s.advance(0)
	s.transferMoved.Send()
	return nil
}

func (t *transfer) unchanged() bool {
	info, err := t.file.Stat()
	return err == nil && t.describes(info)
}

func (s *session) suspendTransfer(suspend bool) {
	t := s.transfer
	if t == nil || t.suspended == suspend {
		return
	}
	if t.suspended = suspend; suspend {
		s.reportTransfer(transferSuspended, "")
		return
	}
	if t.refusals = 0; t.inFlight > 0 {
		s.ackDue = s.chunkDeadline()
	}
	s.reportTransfer(transferSending, "")
	s.transferMoved.Send()
}

func (s *session) chunkDeadline() time.Time {
	return time.Now().Add(chunkTimeouts*s.timeout + s.lineTime(2*s.chunkBytes()))
}

func (s *session) takeChunkAck(result codec.Status) {
	s.ackDue = time.Time{}
	s.transferMoved.Send()
	t := s.transfer
	if t == nil || t.inFlight == 0 {
		return
	}
	size := t.inFlight
	if t.inFlight = 0; result.OK() {
		t.refusals = 0
		s.advance(size)
	} else if t.refusals++; t.refusals < maxRefusals {
		t.notBefore = time.Now().Add(time.Duration(t.refusals) * refusalPause)
	} else {
		s.abortTransfer(transferFailed, fmt.Sprintf("the asset refused one chunk %d times: %s", maxRefusals, result))
	}
}

func (s *session) advance(bytes int) {
	t := s.transfer
	t.done += int64(bytes)
	s.reporter.Event(progressOf(pointTransfer, t.Name, t.done, t.Size))
	if t.done == t.Size {
		s.endTransfer(transferDone, "")
	}
}

func (s *session) abortTransfer(state, reason string) {
	s.send(s.unsolicited(codec.FileControl, codec.EventAbort))
	s.endTransfer(state, reason)
}

func (s *session) endTransfer(state, reason string) {
	if s.transfer == nil {
		return
	}
	if state == transferFailed {
		s.host.Logger().Warn("a file transfer failed", "name", s.transfer.Name, "reason", reason)
	}
	s.reportTransfer(state, reason)
	s.transfer.file.Close()
	s.transfer = nil
}

// sendFiles takes the lock for one chunk at a time, so commands pass between them.
func (s *session) sendFiles(ctx context.Context) error {
	for {
		var next time.Time
		if err := s.step(func() { next = s.sendChunk() }); err != nil {
			return err
		}
		if err := s.transferMoved.Await(ctx, next); err != nil {
			return err
		}
	}
}

// sendChunk sends a chunk if one is due, and returns when to look again.
func (s *session) sendChunk() time.Time {
	switch t, now := s.transfer, time.Now(); {
	case t == nil || t.suspended:
	case now.Before(s.ackDue):
		return s.ackDue
	case t.inFlight > 0:
		// Chunks have no offset, so repeating one that did arrive would corrupt the file.
		s.host.CountFault(point.FaultTimeout)
		s.abortTransfer(transferFailed, "the asset did not answer a chunk")
	case now.Before(t.notBefore):
		return t.notBefore
	default:
		size := int(min(int64(s.chunkBytes()), t.Size-t.done))
		chunk := append(s.unsolicited(codec.FileData, byte(codec.StatusOK)).Text('D', ""), make([]byte, size)...)
		if _, err := t.file.ReadAt(chunk[chunkOverhead:], t.done); err != nil || !t.unchanged() {
			s.abortTransfer(transferFailed, "the file changed or became unreadable")
			break
		}
		s.send(chunk)
		t.inFlight, s.ackDue = size, s.chunkDeadline()
		return s.ackDue
	}
	return time.Time{}
}
