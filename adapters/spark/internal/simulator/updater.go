package simulator

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"strconv"
	"strings"
)

const (
	stx = 0x02
	eot = 0x04
	ack = "\x06"
	nak = "\x15"
	can = "\x18"
)

func (s *Spark) enterUpdater() {
	s.changes++
	s.updating = true
	s.hangUp()
}

// serveUpdater takes an image. The firmware's version then becomes the start of
// the image's SHA-256, which shows a host whether it arrived whole.
func (s *Spark) serveUpdater(input *bufio.Reader, output io.Writer) {
	for invalid := 0; invalid < 3; {
		line, err := input.ReadSlice('\n')
		switch text := strings.TrimSpace(string(line)); {
		case err != nil:
			return
		case text == "":
			var identity string
			s.locked(func() { identity = s.identity() })
			fmt.Fprintf(output, "<!FIRMWARE_UPDATER,%s>\n", identity)
		case strings.HasSuffix(text, "F"):
			fmt.Fprint(output, "<!READY_FOR_FIRMWARE>\n")
			image := receiveImage(input, output)
			s.locked(func() { s.install(image) })
			return
		default:
			invalid++
			fmt.Fprint(output, "<Invalid command received>\n")
		}
	}
	s.locked(func() { s.install(nil) })
}

func (s *Spark) install(image []byte) {
	if image == nil {
		s.reset(afterFailedUpdate)
		return
	}
	s.version = fmt.Sprintf("%x", sha256.Sum256(image))[:8]
	s.reset(afterUpdate)
}

// receiveImage returns nil if the transfer fails.
func receiveImage(input *bufio.Reader, output io.Writer) (image []byte) {
	const largest = 1 << 20
	size, next, ends := 0, 0, 0
	for packet := make([]byte, 2+1024+2); ; {
		reply := ack
		switch start, err := input.ReadByte(); {
		case err != nil || start != ' ' && start != eot && start != stx:
			return nil
		case start == ' ':
		case start == eot:
			ends++
		default:
			if _, err := io.ReadFull(input, packet); err != nil {
				return nil
			}
			sequence, data := packet[0], packet[2:2+1024]
			switch {
			case ends == 2 && sequence == 0 && data[0] == 0 && len(image) >= size:
				fmt.Fprint(output, ack)
				return image[:size]
			case sequence != byte(next) || packet[1] != 255-sequence:
				reply = nak
			case next == 0:
				_, digits, _ := bytes.Cut(data, []byte{0})
				digits, _, _ = bytes.Cut(digits, []byte{' '})
				size, _ = strconv.Atoi(string(digits))
				next, reply = 1, ack+"C"
			default:
				next, image = next+1, append(image, data...)
			}
			if next > 0 && (size <= 0 || size > largest || len(image) >= size+len(data)) {
				fmt.Fprint(output, can+can)
				return nil
			}
		}
		fmt.Fprint(output, reply)
	}
}
