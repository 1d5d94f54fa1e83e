package spark

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

const restoreAction = "restore"

type restoreResult struct {
	Created int `json:"created"`
	// Kept counts the blocks that the device had already.
	Kept int `json:"kept"`
	// LeftOut names the types of the system blocks that this model lacks.
	LeftOut []string `json:"left_out,omitempty"`
}

// restorePlan is a backup that suits the device.
type restorePlan struct {
	// wanted holds the blocks as they will be, under the names that rules will see.
	wanted *catalog
	// system and user are those of them that are in the backup.
	system, user []*block
	// driven holds the ids of the blocks that another one drives.
	driven map[uint32]bool
	result restoreResult
}

// restore creates a backup's blocks under their own ids, so that every link stays
// right. It overwrites no user block, and checks all that it can before it writes.
func (s *session) restore(ctx context.Context, args point.Args) (point.Outcome, error) {
	file, err := parseBackup(args["backup"].String())
	if err != nil {
		return point.Outcome{}, wire.Invalid(err)
	}
	blocks, err := file.blocksFor(s.blocks.schema, s.client.dialect)
	if err != nil {
		return point.Outcome{}, wire.Invalid(err)
	}
	stored, err := s.readRunningAndStored(ctx)
	var plan *restorePlan
	if err == nil {
		plan, err = s.planRestore(blocks)
	}
	if err == nil {
		err = s.checkRestore(plan)
	}
	if err == nil {
		err = s.checkRoom(plan, stored)
	}
	if err != nil {
		return point.Outcome{}, fmt.Errorf("nothing was changed: %w", err)
	}
	if err := s.carryOut(ctx, plan); err != nil {
		return point.Outcome{}, err
	}
	return point.Outcome{Value: point.Marshal(plan.result)}, s.verifyRestore(ctx, plan)
}

func (s *session) planRestore(blocks []codec.Block) (*restorePlan, error) {
	plan := &restorePlan{wanted: newCatalog(s.host, s.blocks.schema, s.client.dialect, s.options.Names), driven: map[uint32]bool{}}
	names := map[string]bool{}
	for _, b := range s.blocks.sorted() {
		if b.id < firstUserID {
			plan.wanted.add(b.id, b.typeID, b.deviceName)
			names[b.deviceName] = true
		}
	}
	slices.SortFunc(blocks, func(a, b codec.Block) int { return cmp.Compare(a.ID, b.ID) })
	for _, request := range blocks {
		b := plan.wanted.byID[request.ID]
		switch {
		case request.Name != "" && names[request.Name]:
			return nil, point.Errorf(point.CodeInvalidValue, "the name %s would be there twice", typed.Shorten(request.Name))
		case request.ID >= firstUserID:
			b, names[request.Name] = plan.wanted.add(request.ID, request.Type, request.Name), true
			plan.user = append(plan.user, b)
		case b != nil && b.typeID == request.Type && len(portableSettings(b)) > 0:
			request.Content = recordsOf(portableSettings(b), request.Content)
			plan.system = append(plan.system, b)
		default:
			plan.result.LeftOut = append(plan.result.LeftOut, s.blocks.schema.Type(request.Type).Name)
			continue
		}
		b.latest = request
		for _, link := range b.links() {
			plan.driven[link.Target] = plan.driven[link.Target] || link.Drives
		}
	}
	return plan, nil
}

// checkRoom refuses a device with user blocks that are not the backup's. Those could
// drive the same outputs, or have links that the new blocks would bring to life.
func (s *session) checkRoom(plan *restorePlan, stored map[uint32]codec.Block) error {
	for _, b := range s.blocks.sorted() {
		if b.id < firstUserID {
			continue
		}
		if want := plan.wanted.byID[b.id]; want == nil || s.difference(want, stored, func(*schema.Leaf) bool { return false }) != "" {
			return point.Errorf(point.CodeRejected, "the device has the block %s, which is not stored as in the backup; delete it, or call clear_blocks first", b.name)
		}
		plan.result.Kept++
	}
	return nil
}

// difference names what the device has stored otherwise than a user block of the backup, or is "".
func (s *session) difference(want *block, stored map[uint32]codec.Block, mayDiffer func(*schema.Leaf) bool) string {
	held, isStored := stored[want.id]
	if !isStored || held.Type != want.typeID || held.Groups != want.latest.Groups || s.blocks.byID[want.id].deviceName != want.deviceName ||
		want.layout == nil && !bytes.Equal(held.Content, want.latest.Content) {
		return want.name
	}
	for _, leaf := range want.leaves() {
		same := settingsView.Read(leaf, held.Content) == settingsView.Read(leaf, want.latest.Content) ||
			leaf.Merged && settingsView.HasMerged(leaf, want.latest.Content, held.Content) && settingsView.HasMerged(leaf, held.Content, want.latest.Content)
		if leaf.IsSetting() && !mayDiffer(leaf) && !same {
			return want.name + "/" + leaf.Route
		}
	}
	return ""
}

// systemChanges returns the settings of a system block that the device does not hold yet.
func (s *session) systemChanges(want *block) []*schema.Leaf {
	held := s.blocks.byID[want.id]
	return slices.DeleteFunc(portableSettings(want), func(leaf *schema.Leaf) bool {
		return held != nil && !held.unreadable && settingsView.Read(leaf, held.latest.Content) == settingsView.Read(leaf, want.latest.Content)
	})
}

// creationOrder puts each block after those that it links to, so that nothing drives
// an output whose hardware or limits are still missing. A ring is cut where it is met.
func (plan *restorePlan) creationOrder() (order []*block) {
	seen := map[uint32]bool{}
	var visit func(*block)
	visit = func(b *block) {
		if b == nil || b.id < firstUserID || seen[b.id] {
			return
		}
		seen[b.id] = true
		for _, link := range b.links() {
			visit(plan.wanted.byID[link.Target])
		}
		order = append(order, b)
	}
	for _, b := range plan.user {
		visit(b)
	}
	return order
}

// carryOut lets no command in between, because that could start a chain that is half there.
func (s *session) carryOut(ctx context.Context, plan *restorePlan) error {
	changed, result := false, &plan.result
	stopped := func(at *block, cause error) error {
		code := point.CodeOf(cause)
		if code == "" {
			return cause
		}
		s.showChangedBlocks(ctx)
		if unstored := s.runsUnstored(cause); code == point.CodeRejected && unstored != nil && at.id >= firstUserID && s.blocks.byID[at.id] != nil {
			cause, changed = unstored, true
		}
		if changed && code != point.CodeTimeout {
			code = point.CodeMismatch
		}
		return point.Errorf(code, "the restore stopped at %s, with %d of %d blocks in place; call it again to go on: %v", at.name, result.Kept+result.Created, len(plan.user), cause)
	}
	// System blocks go first, because hex firmware's active groups decide which of the others run.
	for _, want := range plan.system {
		var edits []edit
		for _, leaf := range s.systemChanges(want) {
			edits = append(edits, edit{leaf.Path, record.Only(want.latest.Content, leaf.Path[0])})
		}
		if len(edits) == 0 {
			continue
		}
		if _, err := s.change(ctx, s.blocks.byID[want.id], edits, readback{}); err != nil {
			return stopped(want, err)
		}
		changed = true
	}
	for _, want := range plan.creationOrder() {
		if s.blocks.byID[want.id] != nil {
			continue
		}
		if _, err := s.call(ctx, codec.OpCreate, want.latest); err != nil {
			return stopped(want, err)
		}
		changed = true
		result.Created++
		s.host.Event(point.ProgressEvent(point.DeviceActions+"/"+restoreAction, int64(result.Kept+result.Created), int64(len(plan.user))))
	}
	return nil
}

// verifyRestore reads all back, because hex firmware creates a block even from data that it cannot decode.
func (s *session) verifyRestore(ctx context.Context, plan *restorePlan) error {
	stored, err := s.readRunningAndStored(ctx)
	if err != nil {
		return wire.Unconfirmed(err)
	}
	var differences []string
	for _, want := range plan.system {
		for _, leaf := range s.systemChanges(want) {
			differences = append(differences, want.name+"/"+leaf.Route)
		}
	}
	for _, want := range plan.user {
		// The device itself moves a sequence on, and what another block drives.
		moves := func(leaf *schema.Leaf) bool {
			return leaf.With != 0 || plan.driven[want.id] && (leaf.Route == "settingMode" || slices.Contains(drivenRoutes, leaf.Route))
		}
		if path := s.difference(want, stored, moves); path != "" {
			differences = append(differences, path)
		}
	}
	if len(differences) > 0 {
		return point.Errorf(point.CodeMismatch, "the device took the backup, but differs from it in: %.500s", strings.Join(differences, ", "))
	}
	return nil
}
