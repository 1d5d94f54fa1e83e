// Package delivery has no code of its own. The packages below it carry messages
// to and from the broker, by one rule: doubt never deletes. A reading leaves the
// spool on its PUBACK, at spool.max_size, or when the broker has said that it can
// never take that message.
//
// # The path of a reading
//
// A view packs it and adds it to a lane of the spool, in memory. The
// uplink takes it, writes it with as many others as its window and pace allow, and
// acknowledges it to the spool when it and all before it have been answered. If that
// takes longer than the sync interval, the spool stores it meanwhile. A lost
// connection makes all that is unacknowledged untaken again. A refusal has it
// resent more slowly, parked or given up, by the table in package mqtt.
//
// In the batch layout it is packed as an entry, which the uplink joins with its
// device's next ones as it sends them. It also replaces its point's latest value,
// which the uplink sends as the state when there is room, past the spool.
//
// Statuses, descriptions and results are control messages: they wait in memory,
// and go ahead of the spool. Package retained remembers which topics are on the
// broker until their clearing has been acknowledged.
//
// # The path of a command
//
// The connection's reader decodes it, works out from the answers to earlier
// requests how old it may be, and calls the view's handler, which submits it to
// the bridge without blocking. The result comes back as a control message.
//
// # Goroutines
//
// An uplink has one that connects and publishes. It owns the flights, the window,
// the pace and the parked topics, which therefore need no lock. Each connection
// adds a reader, a watch for the keep-alive, and a writer for pings, so that
// neither of the other two ever waits for the line. A spool has one, the only one to
// touch its disk, and so has a list of retained topics.
//
// # Locks
//
// They are taken in this order: a device's (in package bridge), a view's, the
// uplink's, the spool's or the latest states', a control queue's, the connection's.
// None is held during I/O.
// The uplink holds none when it asks the views to publish again.
package delivery
