// Package bridge supervises devices, holds their current state, and checks and
// routes commands. It knows no protocol, and nothing of MQTT: what it learns
// goes to each [View].
//
// # The path of a reading
//
// An adapter calls [point.Host.Update], on any of its goroutines. Under the
// device's lock, the reading is scaled, stored as the point's latest and, if it
// passes the deadband and min_interval, given to each view in turn. Views only
// append to bounded queues, so a slow broker never slows a device.
//
// # The path of a command
//
// [Bridge.Submit] runs on its caller's goroutine. It answers a repeated id from
// memory, checks the point, access level, type and range, and puts the command
// in the device's queue. The device's supervisor checks it again, since it may
// have grown old or its point or rules may have changed, hands it to the adapter,
// compares what was read back, and gives the one result.
//
// Commands go ahead of poll steps until a round of polling is overdue; then each
// side gets half of the link's time. A long action lets both in through
// [point.Yield], on the same goroutine.
//
// # Rules
//
// One function, adjust, turns a declared point and the configuration into what
// binds it. Readings, commands, descriptions and the [point.Rules] that adapters
// ask all use its result, and views see only what it lets through. A reload
// adjusts every point again, without a restart.
//
// # Identity
//
// While a session waits for the serial number that it expects, it holds back what
// the adapter reports and tells it that access is read-only. The right number
// releases the reports in order; another, or none, ends the session. The lock of
// that check comes before the device's.
//
// # Goroutines
//
// Each device has a supervisor, which opens one session after another and runs
// its commands and poll steps. The session owns the goroutines that the adapter
// starts through [point.Host.Go], and those that warn of idle rules and save the
// points' traits, and waits for them before the next one opens. A restart that had
// to wait for a call runs in a goroutine that [Bridge.Close] waits for. Timers for
// min_interval and for descriptions take the device's lock, and do nothing once the
// device has stopped.
//
// # Shared lines
//
// Devices that name one link keep their own supervisors and sessions. The line and
// its reader belong to all of them, and last until the last one is stopped.
//
// # Locks
//
// Bridge.applying keeps changes to the set of devices apart; that set, and each
// device's configuration, is replaced whole and read without a lock. device.mu
// guards one device's status, points and readings, and is held while views are
// called, so a view's own locks come after it. The locks of the remembered ids,
// the known secrets, the points' traits and the wire trace
// are never held while another is taken.
package bridge
