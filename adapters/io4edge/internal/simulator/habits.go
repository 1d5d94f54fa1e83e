package simulator

import (
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/internal/sim"
)

// Mishap is what becomes of a command to the core.
type Mishap int

// The mishaps. With the last three the connection drops.
const (
	NoMishap Mishap = iota
	Refused
	Unanswered
	// RequestLost is before the command has run, and ReplyLost after.
	RequestLost
	ReplyLost
	// LoadLost also makes the device forget the firmware that it has received so far.
	LoadLost
)

// Habits are ways to misbehave. The functions may be nil, and run under the device's lock.
type Habits struct {
	Core func(command *pb.CoreCommand) Mishap
	// BlockRefuses gets the type of a request, such as "canL2.ConfigurationSet", and its message.
	BlockRefuses func(kind string, request []byte) bool
	// RefusesButApplies answers every write of a level, setting, parameter or identity with an error.
	RefusesButApplies bool
	// TakesRepeatedChunk answers the latest chunk again with OK instead of BAD_CHUNK_SEQ.
	// It is not known which of the two a device does.
	TakesRepeatedChunk bool
}

// Misbehave replaces the device's habits.
func (d *Device) Misbehave(habits Habits) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.habits = habits
}

// SetSerialNumber makes it another device of the same model.
func (d *Device) SetSerialNumber(number string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.hardware = &pb.Hardware{RootArticle: d.hardware.RootArticle, MajorVersion: d.hardware.MajorVersion, SerialNumber: []byte(number)}
}

func (d *Device) sharedHabits() sim.Habits {
	return sim.Habits{
		RefuseButApply: func() (path, input string) {
			d.Misbehave(Habits{RefusesButApplies: true})
			return "dio/ch1", "true"
		},
		BreakObject: func() string {
			d.Misbehave(Habits{Core: func(command *pb.CoreCommand) Mishap {
				if command.GetPersistentParameter.GetName() == "device-id" {
					return Unanswered
				}
				return NoMishap
			}})
			return "core/parameters/device-id"
		},
	}
}

// runWithHabits runs a command to the core, unless a mishap comes first.
func (d *Device) runWithHabits(command *pb.CoreCommand) (reply *pb.CoreResponse, mishap Mishap) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if reply = (&pb.CoreResponse{Id: command.Id}); d.habits.Core != nil {
		mishap = d.habits.Core(command)
	}
	switch mishap {
	case NoMishap, ReplyLost:
		reply.Status = d.runCore(command, reply)
	case LoadLost:
		d.incoming, d.nextChunk = nil, 0
	case Refused, Unanswered, RequestLost:
	}
	if mishap == Refused || d.habits.RefusesButApplies && (command.SetPersistentParameter != nil || command.ProgramHardwareIdentification != nil) {
		reply.Status = pb.CoreResponse_INTERNAL_ERROR
	}
	return reply, mishap
}
