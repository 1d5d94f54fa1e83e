package sim

// Habits make a simulated device misbehave as real ones of its kind do. Each is
// nil if the simulator lacks it. Habits of the line, such as slow, lost and damaged
// frames, need no simulator: the conformance suite adds them to the connection.
type Habits struct {
	// RefuseButApply returns a set that the device will now refuse, although it
	// changes the point. Read-write access must allow the set.
	RefuseButApply func() (path, input string)
	// BreakObject makes one part of the device unreadable from now on, and returns
	// the path of a state point in it. The points of the tour go on working.
	BreakObject func() (path string)
	// SwapAddresses restarts two nodes of a bus, each with the other's address.
	SwapAddresses func()
}
