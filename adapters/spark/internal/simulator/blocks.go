package simulator

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
)

const firstUserID = 100

const (
	typeSysInfo  = 256
	typeTicks    = 257
	typeMock     = 301
	typeProbe    = 302
	typeSetpoint = 303
	typePID      = 304
	typePWM      = 307
	typeProfile  = 311
	typeWiFi     = 312
	typeDisplay  = 314
	typeDigital  = 318
	typePins     = 319
	typeSequence = 326
	typeGroups   = 65534
	typeInactive = 65535
)

// counterID is a disabled profile whose start counts how often it has been sent.
const counterID = 106

// spareID is a probe that is unplugged.
const spareID = 101

const (
	deviceID = "\x2e\x00\x41\x00\x0b\x51\x35\x34\x32\x36\x38\x31"
	// The 1-Wire addresses of the fridge's probe, of one that is unplugged, and of one not yet discovered.
	fridgeProbe  = "\x28\x11\x11\x11\x11\x11\x11\x7e"
	missingProbe = "\x28\x22\x22\x22\x22\x22\x22\xde"
	newProbe     = "\x28\x33\x33\x33\x33\x33\x33\xbe"
)

type block struct {
	id, kind uint32
	groups   byte
	name     string
	// fields is the running block, and stored its settings in flash, or nil.
	fields, stored message
	absent         []protowire.Number
	// broken means that it cannot be encoded until it is written or loaded again.
	broken bool
	// filtered, integral and sent are what its type remembers between steps.
	filtered, integral float64
	sent               uint64
}

func newBlock(id, kind uint32, name string, fields message) *block {
	b := &block{id: id, kind: kind, name: name, groups: 1, stored: fields}
	if id < firstUserID {
		b.groups = 0x80
	}
	b.load(fields)
	return b
}

func (b *block) load(settings message) {
	b.fields, b.integral, b.broken = maps.Clone(settings), 0, false
}

func probeAt(address string) message {
	return message{4: append(protowire.AppendTag(nil, 4, protowire.Fixed64Type), address...)}
}

func byID(blocks ...*block) map[uint32]*block {
	all := map[uint32]*block{}
	for _, b := range blocks {
		all[b.id] = b
	}
	return all
}

func (s *Spark) factoryBlocks() map[uint32]*block {
	blocks := byID(
		newBlock(2, typeSysInfo, "SysInfo", message{}),
		newBlock(5, typeWiFi, "WiFiSettings", message{}.setText(1, "cellar")),
		newBlock(7, typeDisplay, "DisplaySettings", message{}.setText(2, "Fermenter")),
		newBlock(19, typePins, "SparkPins", message{}.setNumber(2, 1).setNumber(3, 1)))
	if s.speaksHex() {
		maps.Copy(blocks, byID(newBlock(1, typeGroups, "", message{}), newBlock(3, typeTicks, "", message{})))
	}
	return blocks
}

func (s *Spark) fridgeBlocks() map[uint32]*block {
	heater := message{}.setNumber(1, 19).setNumber(2, 4)
	if s.speaksHex() {
		heater.setBytes(5, message{}.setBytes(1, message{}.setNumber(2, 200).encode()).encode())
	} else {
		heater.setBytes(13, message{}.setBytes(2, message{}.setNumber(1, 200).setNumber(50, 1).encode()).encode())
	}
	return byID(
		newBlock(100, typeProbe, "probe", probeAt(fridgeProbe)),
		newBlock(spareID, typeProbe, "spare", probeAt(missingProbe)),
		newBlock(102, typeSetpoint, "fridge", message{}.setNumber(2, 100).setNumber(7, 1).setFixed(8, 19).setNumber(9, 1).setFixed(10, 5)),
		newBlock(103, typePID, "pid", message{}.setNumber(1, 102).setNumber(2, 104).setNumber(11, 1).setFixed(13, 40).setNumber(14, 120)),
		newBlock(104, typePWM, "pwm", message{}.setNumber(1, 105).setNumber(3, 4000).setNumber(8, 1)),
		newBlock(105, typeDigital, "heater", heater),
		newBlock(counterID, typeProfile, "counter", message{}))
}

// refusal is why a request fails; each generation has its own number for it.
type refusal struct{ hex, protobuf byte }

var (
	accepted       = refusal{}
	unknownCommand = refusal{63, 2}
	badID          = refusal{64, 41}
	badType        = refusal{65, 42}
	badData        = refusal{11, 12}
	notCreatable   = refusal{34, 32}
	notDeletable   = refusal{35, 33}
	notStored      = refusal{17, 51}
	badName        = refusal{protobuf: 45}
	nameTaken      = refusal{protobuf: 61}
)

func (s *Spark) running(b *block) bool { return b.groups&s.activeGroups != 0 }

// apply gives the running block new settings.
func (s *Spark) apply(b *block, settings message) {
	setClock := func(seconds uint64) {
		s.clockOffset, s.clockIsSet = time.Unix(int64(seconds), 0).Sub(s.now()), seconds != 0
	}
	switch b.kind {
	case typeTicks:
		setClock(settings.number(2))
	case typeSysInfo:
		if !s.clockIsSet && settings.number(13) > 1e9 {
			setClock(settings.number(13))
		}
	case typeWiFi:
		if len(settings.bytes(2)) == 0 {
			return
		}
		settings = message{}.setBytes(1, settings.bytes(1))
	case typeSequence:
		if s.date < "2024-03-05" {
			settings = withoutZeroArguments(settings)
		}
	case s.variablesType():
		settings = mergedVariables(b.fields, settings)
	}
	b.fields, b.broken = settings, false
}

func (s *Spark) variablesType() uint32 {
	if s.date < "2024-04-09" {
		return 331
	}
	return 333
}

func (s *Spark) write(b *block, settings message) refusal {
	s.changes++
	s.apply(b, settings)
	defer s.control(0)
	return s.store(b)
}

func (s *Spark) checkName(name string) refusal {
	switch {
	case !s.hasNames():
		return accepted
	case name == "":
		return badName
	case slices.ContainsFunc(s.sorted(), func(b *block) bool { return b.name == name }):
		return nameTaken
	default:
		return accepted
	}
}

func (s *Spark) create(id, kind uint32, name string, settings message) (*block, refusal) {
	if id == 0 {
		id = max(slices.Max(slices.Collect(maps.Keys(s.blocks)))+1, firstUserID)
		if s.hasNames() {
			id = max(id, 3_000_000_000)
		}
	}
	const firstCreatable, lastCreatable = 301, 333
	switch why := s.checkName(name); {
	case id < firstUserID || s.blocks[id] != nil:
		return nil, badID
	case kind < firstCreatable || kind > lastCreatable || kind == typeWiFi || kind == typeDisplay || kind == typePins:
		return nil, notCreatable
	case why != accepted:
		return nil, why
	}
	s.blocks[id] = newBlock(id, kind, name, nil)
	return s.blocks[id], s.write(s.blocks[id], settings)
}

func (s *Spark) remove(id uint32) refusal {
	if s.blocks[id] == nil {
		return badID
	} else if id < firstUserID {
		return notDeletable
	}
	s.changes++
	delete(s.blocks, id)
	return accepted
}

func (s *Spark) clear() (removed []*block) {
	for _, b := range s.sorted() {
		if s.remove(b.id) == accepted {
			removed = append(removed, b)
		}
	}
	return removed
}

func (s *Spark) discover() (found []*block) {
	for _, address := range []string{fridgeProbe, newProbe} {
		if slices.ContainsFunc(s.sorted(), func(b *block) bool { return b.kind == typeProbe && bytes.Equal(b.fields.first(4), []byte(address)) }) {
			continue
		}
		if b, why := s.create(0, typeProbe, fmt.Sprintf("Sensor-%X", address[6:]), probeAt(address)); why == accepted {
			s.log(fmt.Sprintf("Temp sensor connected: %X", address))
			found = append(found, b)
		}
	}
	return found
}

// reading returns a block as it is sent, without its absent values.
func (s *Spark) reading(b *block) message {
	if b.id == counterID && b.kind == typeProfile {
		b.sent++
		b.fields.setNumber(6, b.sent)
	}
	fields := maps.Clone(b.fields)
	for _, number := range b.absent {
		delete(fields, number)
	}
	return fields
}

func (s *Spark) storedBlocks() []*block {
	return slices.DeleteFunc(s.sorted(), func(b *block) bool { return b.id < firstUserID || b.stored == nil })
}
