package spark

import (
	"context"
	"fmt"
	"slices"
	"time"

	"edgebridge/adapters/internal/action"
	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/point"
)

// changeBlockList runs a request that adds, removes or renames blocks, then reads them
// all, so that the points are right by the time of the result.
func (s *session) changeBlockList(ctx context.Context, op codec.Op, block codec.Block) ([]codec.Block, error) {
	reply, err := s.call(ctx, op, block)
	if op == codec.OpRename && (err == nil || s.runsUnstored(err) != nil) {
		if b := s.blocks.byID[block.ID]; b != nil {
			b.deviceName, b.latest.Name = "", "" // so that its name is asked for again
		}
	}
	if err != nil {
		return nil, s.afterRefusedListChange(ctx, err)
	}
	s.showChangedBlocks(ctx)
	return reply.Blocks, nil
}

// afterRefusedListChange looks whether blocks have come, gone or been renamed
// although the firmware then failed to store that.
func (s *session) afterRefusedListChange(ctx context.Context, refusal error) error {
	unstored := s.runsUnstored(refusal)
	if unstored == nil {
		return refusal
	}
	_, err := wire.AfterRefusal(refusal, s.blocks.allNames(), func() (point.Value, error) {
		err := s.readAllAfterChange(ctx)
		return s.blocks.allNames(), err
	})
	if point.CodeOf(err) == point.CodeMismatch {
		return unstored
	}
	return err
}

// readAllAfterChange also finds new blocks on a device that cannot list them.
func (s *session) readAllAfterChange(ctx context.Context) error {
	s.searched = time.Time{}
	return s.readAll(ctx)
}

func (s *session) showChangedBlocks(ctx context.Context) {
	if err := s.readAllAfterChange(ctx); err != nil {
		s.host.Logger().Warn("the blocks could not be read after a change; the next poll will", "error", err)
	}
}

func (s *session) discover(ctx context.Context, _ point.Args) (point.Outcome, error) {
	found, err := s.changeBlockList(ctx, codec.OpDiscover, codec.Block{})
	return s.summariseAll(found), err
}

func (s *session) clearBlocks(ctx context.Context, _ point.Args) (point.Outcome, error) {
	for _, b := range s.blocks.sorted() {
		if b.id < firstUserID {
			continue
		}
		if err := s.blocks.checkErase(b); err != nil {
			return point.Outcome{}, err
		}
	}
	_, err := s.changeBlockList(ctx, codec.OpClear, codec.Block{})
	return point.Outcome{}, err
}

// blockToChange looks again for an id that is not known, because a block that is
// newer than the last poll may have a name that rules guard.
func (s *session) blockToChange(ctx context.Context, name point.Value) (*block, error) {
	b, err := s.blocks.namedBlock(name)
	if err != nil || s.blocks.byID[b.id] != nil {
		return b, err
	}
	if err := s.readAllAfterChange(ctx); err != nil {
		return nil, fmt.Errorf("nothing was changed: %w", err)
	}
	return s.blocks.namedBlock(name)
}

func (s *session) delete(ctx context.Context, args point.Args) (point.Outcome, error) {
	b, err := s.blockToChange(ctx, args["block"])
	if err == nil {
		err = s.blocks.checkErase(b)
	}
	if err == nil {
		_, err = s.changeBlockList(ctx, codec.OpDelete, codec.Block{ID: b.id})
	}
	return point.Outcome{}, err
}

func checkName(name string) error {
	if mistake := nameMistake(name); mistake != "" {
		return point.Errorf(point.CodeInvalidValue, "name: %s", mistake)
	}
	return nil
}

func (s *session) rename(ctx context.Context, args point.Args) (point.Outcome, error) {
	b, err := s.blockToChange(ctx, args["block"])
	if err != nil {
		return point.Outcome{}, err
	} else if err := checkName(args["name"].String()); err != nil {
		return point.Outcome{}, err
	} else if err := s.blocks.checkRename(b, args["name"].String()); err != nil {
		return point.Outcome{}, err
	}
	_, err = s.changeBlockList(ctx, codec.OpRename, codec.Block{ID: b.id, Name: args["name"].String()})
	return point.Outcome{Value: point.Marshal(s.summariseID(b.id))}, err
}

func (s *session) createArgs() []point.Arg {
	var creatable []string
	for _, t := range s.blocks.schema.Types {
		if !t.System {
			creatable = append(creatable, t.Name)
		}
	}
	args := []point.Arg{enumArg("type", creatable)}
	if s.client.dialect == codec.Named {
		args = append(args, action.Text("name"))
	}
	args = append(args,
		point.Arg{Name: "fields", Type: point.TypeJSON, Optional: true, NoNumbers: true},
		point.Arg{Name: "block_id", Type: point.TypeInt, Optional: true, Limits: point.Range(firstUserID, float64(s.client.dialect.MaxID()))})
	if s.client.dialect == codec.Hex {
		args = append(args, point.Arg{Name: "groups", Type: point.TypeInt, Optional: true, Limits: point.Range(0, allUserGroups)})
	}
	return args
}

func (s *session) create(ctx context.Context, args point.Args) (outcome point.Outcome, err error) {
	layout := s.blocks.schema.TypeNamed(args["type"].String())
	id, _ := args["block_id"].Uint()
	request := codec.Block{ID: uint32(id), Type: layout.ID, Groups: firstGroup}
	if groups, given := args["groups"].Uint(); given {
		request.Groups = byte(groups)
	}
	if s.client.dialect == codec.Named {
		request.Name = args["name"].String()
		if err := checkName(request.Name); err != nil {
			return outcome, err
		}
	}
	possible := s.blocks.possibleBlocks(request)
	if fields := args["fields"]; !fields.IsNull() {
		if request.Content, err = layout.Encode(fields.String(), s.blocks); err != nil {
			if slices.ContainsFunc(possible, s.blocks.hasSecret) {
				return outcome, point.Errorf(point.CodeInvalidValue, "fields: one is refused; the details are left out because they may hold a secret")
			}
			return outcome, invalidUnlessForbidden(fmt.Errorf("fields: %w", err))
		}
	}
	for _, b := range possible {
		if err := s.blocks.checkCreate(b, request); err != nil && id == 0 && b.name != request.Name {
			return outcome, fmt.Errorf("the new block might become %s, so give a block_id: %w", b.name, err)
		} else if err != nil {
			return outcome, err
		}
	}
	if err := s.checkInheritedLinks(ctx, request, possible); err != nil {
		return outcome, err
	}
	created, err := s.changeBlockList(ctx, codec.OpCreate, request)
	if len(created) == 1 {
		outcome.Value = point.Marshal(s.summariseID(created[0].ID))
	}
	return outcome, err
}
