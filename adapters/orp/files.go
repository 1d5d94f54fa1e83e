package orp

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"slices"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/point"
)

const (
	pointFiles    = point.DeviceActions + "/files"
	pointTransfer = point.DeviceActions + "/transfer"
	actionPut     = point.DeviceActions + "/put_file"
	actionDelete  = point.DeviceActions + "/delete_file"
	actionAbort   = point.DeviceActions + "/abort_transfer"
)

// filePoints has the actions even without a folder, so that they can say what is missing.
func filePoints(o *options) []point.Point {
	if o.Framing == framingAT {
		return nil
	}
	action := func(path, label string, args ...point.Arg) point.Point {
		return point.Point{Path: path, Kind: point.KindAction, Label: label, Category: point.CategoryInternal, Admin: true, Args: args}
	}
	name, bytes := point.Arg{Name: "name", Type: point.TypeString}, point.Range(0, maxUploadBytes)
	points := []point.Point{
		action(actionPut, "Offer a file", name, point.Arg{Name: "data", Type: point.TypeBytes},
			point.Arg{Name: "offset", Type: point.TypeInt, Optional: true, Limits: bytes},
			point.Arg{Name: "size", Type: point.TypeInt, Optional: true, Limits: bytes},
			point.Arg{Name: "sha256", Type: point.TypeString, Optional: true}),
		action(actionDelete, "Delete a file", name),
		action(actionAbort, "Abort the file transfer"),
	}
	if o.FilesDir == "" {
		return points
	}
	return append(points,
		point.Point{Path: pointFiles, Kind: point.KindState, Type: point.TypeJSON, Label: "Files on offer", Category: point.CategoryInternal},
		point.Point{Path: pointTransfer, Kind: point.KindState, Type: point.TypeJSON, Label: "File transfer", Category: point.CategoryDiagnostic})
}

func listOf(files []fileEntry) datum {
	return jsonDatum(struct {
		Path  string      `json:"path"`
		Files []fileEntry `json:"files"`
	}{"/files", append([]fileEntry{}, files...)})
}

// watchFolder hashes files in a goroutine of its own, so that no command waits for it.
func (s *session) watchFolder(ctx context.Context) error {
	var complaint string
	for {
		files, err := s.folder.scan(ctx)
		if ctx.Err() != nil {
			return nil
		}
		if err == nil {
			complaint = ""
		} else if err.Error() != complaint {
			complaint = err.Error()
			s.host.Logger().Warn("options.files_dir cannot be offered in full", "error", err)
		}
		if err := s.step(func() { s.offer(files) }); err != nil {
			return err
		}
		if err := s.rescan.Await(ctx, time.Time{}); err != nil {
			return err
		}
	}
}

type downloadReport struct {
	Name      string `json:"name"`
	Autostart bool   `json:"autostart"`
	State     string `json:"state"`
	Size      int64  `json:"size"`
	Progress  int    `json:"progress"`
}

// offer announces the folder's files if they have changed.
func (s *session) offer(files []fileEntry) {
	if s.scanned && slices.Equal(files, s.offeredFiles) {
		return
	}
	download, list, now := s.gateway[pathDownload], s.gateway[pathFileList], time.Now()
	for _, file := range files {
		// Reaching the folder stands for the download from the vendor's cloud.
		if s.scanned && !slices.Contains(s.offeredFiles, file) {
			s.hold(download, jsonDatum(downloadReport{file.Name, s.gateway[pathAutostart].value.number != 0, "success", file.Size, 100}), now)
			s.tell(download)
		}
	}
	s.offeredFiles, s.scanned = files, true
	s.hold(list, listOf(files), now)
	s.tellIfNews(list)
	s.reporter.Update(point.Sample{Path: pointFiles, Value: point.Marshal(append([]fileEntry{}, files...))})
}

// controlFiles takes the asset's push to /files/control.
func (s *session) controlFiles(data []byte) *refusal {
	var order struct {
		Delete string `json:"delete"`
	}
	if json.Unmarshal(data, &order) != nil || order.Delete == "" {
		return refuse(statusBadParameter, `expected {"delete":"<name>"}`)
	}
	refused := s.deleteFile(order.Delete)
	if refused == nil {
		s.afterResponse(func() { s.abortTransferOf(order.Delete) })
	}
	return refused
}

var refuseNoFile = &refusal{statusNotFound, "no file of that name is on offer in options.files_dir"}

func (s *session) deleteFile(name string) *refusal {
	if err := checkFileName(name); err != nil {
		return refuse(statusBadParameter, "%v", err)
	} else if s.folder == nil {
		return refuseNoFile
	}
	if err := s.folder.remove(name); err != nil {
		return refuseFileError(err)
	}
	s.rescan.Send()
	return nil
}

func refuseFileError(err error) *refusal {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return refuseNoFile
	case errors.Is(err, fs.ErrPermission):
		return refuse(statusNotPermitted, "%v", err)
	default:
		return refuse(statusIOError, "%v", err)
	}
}

func (s *session) abortTransferOf(name string) {
	if s.transfer != nil && s.transfer.Name == name {
		s.abortTransfer(transferAborted, "the file was deleted")
	}
}

func (s *session) callFileAction(action string, args point.Args) (point.Outcome, error) {
	if s.folder == nil {
		return point.Outcome{}, point.Errorf(point.CodeUnsupported, "files need a folder; set options.files_dir")
	}
	name := args["name"].String()
	if err := checkFileName(name); err != nil && action != actionAbort {
		return point.Outcome{}, wire.Invalid(err)
	} else if action == actionPut {
		return s.putFile(name, args)
	}
	var failure error
	err := s.step(func() {
		switch {
		case action == actionDelete:
			if refused := s.deleteFile(name); refused != nil {
				failure = point.Errorf(point.CodeRejected, "%s", refused.reason)
			} else {
				s.abortTransferOf(name)
			}
		case s.transfer == nil:
			failure = point.Errorf(point.CodeRejected, "no file is being transferred")
		default:
			s.abortTransfer(transferAborted, "a command aborted it")
		}
	})
	return point.Outcome{}, cmp.Or(err, failure)
}

func (s *session) putFile(name string, args point.Args) (point.Outcome, error) {
	p := piece{name: name, data: args["data"].Bytes(), sha256: string(args["sha256"].Bytes())}
	p.offset, _ = args["offset"].Int()
	var hasSize, full bool
	if p.size, hasSize = args["size"].Int(); !hasSize {
		p.size = int64(len(p.data))
	}
	s.locked(func() { _, exists := s.offeredFile(name); full = !exists && len(s.offeredFiles) >= maxFiles })
	if full {
		return point.Outcome{}, point.Errorf(point.CodeRejected, "the folder already holds the limit of %d files", maxFiles)
	}
	written, err := s.folder.put(p)
	if err != nil && point.CodeOf(err) == "" {
		err = point.Errorf(point.CodeRejected, "the file cannot be stored in options.files_dir: %v", err)
	}
	if err != nil {
		return point.Outcome{}, err
	}
	s.rescan.Send()
	s.host.Event(progressOf(actionPut, name, written, p.size))
	return point.Outcome{Value: point.Int(written)}, nil
}

func (s *session) offeredFile(name string) (fileEntry, bool) {
	at := slices.IndexFunc(s.offeredFiles, func(file fileEntry) bool { return file.Name == name })
	if at < 0 {
		return fileEntry{}, false
	}
	return s.offeredFiles[at], true
}

func progressOf(path, name string, done, total int64) point.Event {
	event := point.ProgressEvent(path, done, total)
	event.Fields = append(event.Fields, point.Field{Name: "name", Value: point.String(name)})
	return event
}
