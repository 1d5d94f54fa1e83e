package orp

import (
	"cmp"
	"context"

	"edgebridge/adapters/internal/action"
	"edgebridge/adapters/internal/wire"
	"edgebridge/point"
)

const (
	pointFiles    = point.DeviceActions + "/files"
	pointTransfer = point.DeviceActions + "/transfer"
	actionPutFile = "put_file"
)

// fileActions exist even without a folder, so that they can say which option is missing.
func (s *session) fileActions() action.Table {
	name, size := action.Text("name"), point.Range(0, maxUploadBytes)
	return action.Table{
		{Name: actionPutFile, Reach: point.ReachNone, Label: "Offer a file", Admin: true, Run: s.needsFolder(s.putFile), Args: []point.Arg{
			name,
			{Name: "data", Type: point.TypeBytes},
			{Name: "offset", Type: point.TypeInt, Optional: true, Limits: size},
			{Name: "size", Type: point.TypeInt, Optional: true, Limits: size},
			action.Optional(action.Text("sha256")),
		}},
		{Name: "delete_file", Reach: point.ReachNone, Label: "Delete a file", Admin: true, Run: s.needsFolder(s.callDeleteFile), Args: []point.Arg{name}},
		{Name: "abort_transfer", Reach: point.ReachNone, Label: "Abort the file transfer", Admin: true, Run: s.needsFolder(s.callAbortTransfer)},
	}
}

// filePoints returns the adapter's own points. AT mode has none, because it cannot carry files.
func (s *session) filePoints() []point.Point {
	if s.isAT() {
		return nil
	}
	points := s.fileActions().Points()
	if s.folder == nil {
		return points
	}
	return append(points,
		point.Point{Path: pointFiles, Kind: point.KindState, Type: point.TypeJSON, Label: "Files on offer", Category: point.CategoryInternal},
		point.Point{Path: pointTransfer, Kind: point.KindState, Type: point.TypeJSON, Label: "File transfer", Category: point.CategoryDiagnostic})
}

func (s *session) needsFolder(run action.Run) action.Run {
	return func(ctx context.Context, args point.Args) (point.Outcome, error) {
		if s.folder == nil {
			return point.Outcome{}, point.Errorf(point.CodeUnsupported, "files need a folder; set options.files_dir")
		}
		return run(ctx, args)
	}
}

func fileName(args point.Args) (string, error) {
	name := args["name"].String()
	return name, wire.Invalid(checkFileName(name))
}

func (s *session) putFile(_ context.Context, args point.Args) (point.Outcome, error) {
	name, err := fileName(args)
	if err != nil {
		return point.Outcome{}, err
	}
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
	s.host.Event(progressOf(point.DeviceActions+"/"+actionPutFile, name, written, p.size))
	return point.Outcome{Value: point.Int(written)}, nil
}

func (s *session) callDeleteFile(_ context.Context, args point.Args) (point.Outcome, error) {
	name, failure := fileName(args)
	if failure != nil {
		return point.Outcome{}, failure
	}
	err := s.step(func() {
		if refused := s.deleteFile(name); refused != nil {
			failure = point.Errorf(point.CodeRejected, "%s", refused.Reason)
		} else {
			s.abortTransferOf(name)
		}
	})
	return point.Outcome{}, cmp.Or(err, failure)
}

func (s *session) callAbortTransfer(context.Context, point.Args) (point.Outcome, error) {
	var failure error
	err := s.step(func() {
		if s.transfer == nil {
			failure = point.Errorf(point.CodeRejected, "no file is being transferred")
		} else {
			s.abortTransfer(transferAborted, "a command aborted it")
		}
	})
	return point.Outcome{}, cmp.Or(err, failure)
}
