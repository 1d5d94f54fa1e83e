package spark

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/internal/base/typed"
)

const (
	backupFormat = 1
	// mostBlocks is far above what fits in a Spark's memory.
	mostBlocks = 1000
)

// backupFile is the result of a backup, and the argument of a restore.
type backupFile struct {
	Format       int          `json:"format"`
	ProtocolDate string       `json:"protocol_date"`
	Blocks       []savedBlock `json:"blocks"`
	// LeftOut names the blocks that no firmware could create again.
	LeftOut []string `json:"left_out,omitempty"`
}

// savedBlock keeps a block's bytes as they are. Decoded settings would lose fields
// that the schema lacks, and values that a set would refuse.
type savedBlock struct {
	ID uint32 `json:"block_id"`
	// Type is a name, or the number of a type that is not known.
	Type   string  `json:"type"`
	Name   string  `json:"name,omitempty"`
	Groups *byte   `json:"groups,omitempty"`
	Data   *[]byte `json:"data"`
}

// parseBackup also takes the whole result message of a backup, as people save it.
func parseBackup(text string) (file backupFile, err error) {
	members, _, err := typed.Object(text)
	if inner := members["value"]; inner != "" && members["format"] == "" {
		text = inner
		members, _, err = typed.Object(text)
	}
	switch format := members["format"]; {
	case err != nil:
		return file, err
	case format == "":
		return file, errors.New("this is not a backup; give what _device/backup returned")
	case format != strconv.Itoa(backupFormat):
		return file, fmt.Errorf("the backup has the format %.20s, but this version reads only %d", format, backupFormat)
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&file); err != nil {
		return file, fmt.Errorf("the backup cannot be read: %.200s", strings.TrimPrefix(err.Error(), "json: "))
	}
	if _, err := time.Parse(time.DateOnly, file.ProtocolDate); err != nil {
		return file, errors.New("the backup's protocol_date is not a date")
	} else if file.Blocks == nil || len(file.Blocks) > mostBlocks {
		return file, fmt.Errorf("the backup needs a list of blocks, with at most %d entries", mostBlocks)
	}
	return file, nil
}

// blocksFor returns the backup's blocks as requests for firmware with this schema and dialect.
func (file backupFile) blocksFor(types *schema.Schema, dialect codec.Dialect) (blocks []codec.Block, err error) {
	if (codec.DialectOf(file.ProtocolDate) == codec.Hex) != (dialect == codec.Hex) {
		return nil, fmt.Errorf("the backup is of the other protocol generation (%s), whose settings mean other things", file.ProtocolDate)
	}
	savedTypes, err := schema.For(file.ProtocolDate)
	if err != nil {
		return nil, err
	}
	ids := map[uint32]bool{}
	for _, saved := range file.Blocks {
		request, err := saved.request(savedTypes, types, dialect)
		if err == nil && ids[saved.ID] {
			err = errors.New("its block_id is given twice")
		}
		if err != nil {
			return nil, fmt.Errorf("block %d of the backup: %w", saved.ID, err)
		}
		blocks, ids[saved.ID] = append(blocks, request), true
	}
	return blocks, nil
}

func (saved savedBlock) request(savedTypes, types *schema.Schema, dialect codec.Dialect) (codec.Block, error) {
	request := codec.Block{ID: saved.ID}
	from, to := savedTypes.TypeNamed(saved.Type), types.TypeNamed(saved.Type)
	number, notNumber := strconv.ParseUint(saved.Type, 10, 16)
	switch {
	case saved.Data == nil:
		return request, errors.New("data is missing")
	case from != nil && to != nil:
		request.Type = to.ID
	case notNumber == nil && savedTypes.Type(uint32(number)) == nil && types.Type(uint32(number)) == nil:
		request.Type = uint32(number)
	default:
		return request, fmt.Errorf("%s is not a type that both its firmware and the device's have", typed.Shorten(saved.Type))
	}
	isSystem := to != nil && to.System
	if saved.ID == 0 || saved.ID > dialect.MaxID() || isSystem != (saved.ID < firstUserID) {
		return request, errors.New("its block_id does not suit its type on this device")
	}
	if request.Content = *saved.Data; dialect == codec.Hex && !isSystem {
		if saved.Groups == nil {
			return request, errors.New("groups is missing")
		}
		request.Groups = *saved.Groups
	}
	if dialect == codec.Named && !isSystem {
		request.Name = cmp.Or(saved.Name, fmt.Sprint(saved.Type, "-", saved.ID))
	}
	if to == nil {
		return request, nil
	}
	return request, checkSameMeaning(from, to, request.Content)
}

// checkSameMeaning refuses content with a setting that other firmware would ignore or
// read otherwise. Losing a compressor's minimum off time must not go unnoticed.
func checkSameMeaning(from, to *schema.Type, content []byte) error {
	if _, ok := to.Links(content); !ok {
		return errors.New("its data cannot be decoded")
	}
	for _, old := range from.Leaves {
		value := settingsView.Read(old, content)
		if !old.IsSetting() || value == settingsView.Read(old, nil) {
			continue
		}
		if now := to.LeafAt(old.Path); now == nil || !now.Writable || settingsView.Read(now, content) != value {
			return fmt.Errorf("the device's firmware does not take its setting %s as the backup's did", old.Route)
		}
	}
	return nil
}

// portableSettings returns the fields of a system block that belong in a backup:
// not the network, the clock or the screen's calibration.
func portableSettings(b *block) (leaves []*schema.Leaf) {
	for _, leaf := range b.leaves() {
		if leaf.IsSetting() && (!leaf.Admin || b.typeID == codec.TypeGroups) && len(leaf.Path) == 1 {
			leaves = append(leaves, leaf)
		}
	}
	return leaves
}

func recordsOf(leaves []*schema.Leaf, content []byte) (records []byte) {
	for _, leaf := range leaves {
		records = append(records, record.Only(content, leaf.Path[0])...)
	}
	return records
}
