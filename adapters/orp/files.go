package orp

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"slices"
	"time"

	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/point"
)

func listOf(files []fileEntry) codec.Value {
	return jsonValue(struct {
		Path  string      `json:"path"`
		Files []fileEntry `json:"files"`
	}{"/files", append([]fileEntry{}, files...)})
}

// watchFolder hashes files in a goroutine of its own, so that no command waits for it.
func (s *session) watchFolder(ctx context.Context) error {
	var lastWarning string
	for {
		files, err := s.folder.scan(ctx)
		if ctx.Err() != nil {
			return nil
		}
		if err == nil {
			lastWarning = ""
		} else if err.Error() != lastWarning {
			lastWarning = err.Error()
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
	download, list, now := s.gateway[codec.PathDownload], s.gateway[codec.PathFileList], time.Now()
	for _, file := range files {
		// A new file is reported as a finished download, as the vendor's gateway reports one from its cloud.
		if s.scanned && !slices.Contains(s.offeredFiles, file) {
			s.hold(download, jsonValue(downloadReport{file.Name, s.gateway[codec.PathAutostart].value.Number != 0, "success", file.Size, 100}), now)
			s.notify(download)
		}
	}
	s.offeredFiles, s.scanned = files, true
	s.hold(list, listOf(files), now)
	s.notifyIfChanged(list)
	s.reporter.Update(point.Sample{Path: pointFiles, Value: point.Marshal(append([]fileEntry{}, files...))})
}

// controlFiles takes the asset's push to /files/control.
func (s *session) controlFiles(data []byte) *codec.Refusal {
	var order struct {
		Delete string `json:"delete"`
	}
	if json.Unmarshal(data, &order) != nil || order.Delete == "" {
		return codec.Refuse(codec.StatusBadParameter, `expected {"delete":"<name>"}`)
	}
	refused := s.deleteFile(order.Delete)
	if refused == nil {
		s.afterResponse(func() { s.abortTransferOf(order.Delete) })
	}
	return refused
}

var refuseNoFile = codec.Refuse(codec.StatusNotFound, "no file of that name is on offer in options.files_dir")

func (s *session) deleteFile(name string) *codec.Refusal {
	if err := checkFileName(name); err != nil {
		return codec.Refuse(codec.StatusBadParameter, "%v", err)
	} else if s.folder == nil {
		return refuseNoFile
	}
	if err := s.folder.remove(name); err != nil {
		return refuseFileError(err)
	}
	s.rescan.Send()
	return nil
}

func refuseFileError(err error) *codec.Refusal {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return refuseNoFile
	case errors.Is(err, fs.ErrPermission):
		return codec.Refuse(codec.StatusNotPermitted, "%v", err)
	default:
		return codec.Refuse(codec.StatusIOError, "%v", err)
	}
}

func (s *session) abortTransferOf(name string) {
	if s.transfer != nil && s.transfer.Name == name {
		s.abortTransfer(transferAborted, "the file was deleted")
	}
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
