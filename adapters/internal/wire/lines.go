package wire

import "bytes"

// Lines splits a byte stream at LF, in bounded memory.
type Lines struct {
	// Max is the longest line, in bytes before its LF.
	Max int
	// Line gets each line without its LF or CR LF. The slice is valid only during the call.
	Line func(line []byte)
	// TooLong is called once for each longer line, as soon as it passes Max.
	TooLong func()

	partial  []byte
	skipping bool
}

// Feed takes the next bytes of the stream. Its error is always nil, so that it
// can be given to [Port.Read] as it is.
func (l *Lines) Feed(data []byte) error {
	for len(data) > 0 {
		piece, rest, complete := bytes.Cut(data, []byte{'\n'})
		data = rest
		switch {
		case l.skipping:
		case len(l.partial)+len(piece) > l.Max:
			l.skipping, l.partial = true, nil
			l.TooLong()
		case !complete:
			l.partial = append(l.partial, piece...)
		default:
			if len(l.partial) > 0 {
				piece = append(l.partial, piece...)
				l.partial = piece[:0]
			}
			l.Line(bytes.TrimSuffix(piece, []byte{'\r'}))
		}
		l.skipping = l.skipping && !complete
	}
	return nil
}
