package point

import (
	"context"
	"io"
	"time"
)

// Searcher finds the devices of a protocol in which a greeting reaches only one
// address of a bus. It changes nothing in any device.
type Searcher struct {
	// Bauds and Parities are the serial settings to try, the likeliest first.
	Bauds    []int
	Parities []Parity
	// Search returns the options of each device that answers, as YAML flow mappings.
	Search func(ctx context.Context, search Search) (options []string, err error)
}

// Search is one try at a link, with one set of serial settings.
type Search struct {
	Settings Settings
	// Dial opens the link. Closing the connection ends a Read.
	Dial func(ctx context.Context) (io.ReadWriteCloser, error)
	// Chosen means that the user has named the protocol, so that requests may be
	// sent which a device of another protocol could misread.
	Chosen bool
	// Addresses, if there are any, replace the usual ones.
	Addresses []int
	// Patience is how long to wait for the first sign of the protocol.
	Patience time.Duration
	// Progress is told what is being tried.
	Progress func(doing string)
}
