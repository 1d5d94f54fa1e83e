package link

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"edgebridge/internal/link/can"
)

const (
	// The layout of the kernel's struct can_frame.
	frameSize, lengthAt, dataAt = unix.CAN_MTU, 4, 8
	// queueTime is how long a full send queue may take to make room.
	queueTime = time.Second
	// receiveQueue is asked for. The kernel gives what net.core.rmem_max allows.
	receiveQueue = 2 << 20
)

// canSocket is a raw CAN socket, with its frames as the lines of package can.
type canSocket struct {
	name string
	*unwatched
	// unread are lines that did not fit into the last Read, and failure follows them.
	unread, lines []byte
	failure       error
	drops         uint32

	outgoing   can.Reader
	writeError error
}

func openInterface(name string) (io.ReadWriteCloser, error) {
	fd, err := unix.Socket(unix.AF_CAN, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.CAN_RAW)
	if errors.Is(err, unix.EAFNOSUPPORT) || errors.Is(err, unix.EPROTONOSUPPORT) {
		return nil, explained{"CAN sockets are not available; run sudo modprobe can_raw, and check that a service's RestrictAddressFamilies has AF_CAN", err}
	} else if err != nil {
		return nil, fmt.Errorf("cannot open %s: %w", name, err)
	}
	if err := bindInterface(fd, name); err != nil {
		unix.Close(fd)
		return nil, err
	}
	s := &canSocket{name: name}
	s.outgoing.Frame = s.send
	if s.unwatched, err = unwatch(fd, name); err != nil {
		return nil, err
	}
	return gather(s), nil
}

func bindInterface(fd int, name string) error {
	index, err := usableInterface(fd, name)
	if err != nil {
		return err
	}
	err = errors.Join(
		unix.SetsockoptCanRawFilter(fd, unix.SOL_CAN_RAW, unix.CAN_RAW_FILTER, []unix.CanFilter{{Id: unix.CAN_EFF_FLAG, Mask: unix.CAN_EFF_FLAG | unix.CAN_RTR_FLAG}}),
		unix.SetsockoptInt(fd, unix.SOL_CAN_RAW, unix.CAN_RAW_ERR_FILTER, unix.CAN_ERR_BUSOFF|unix.CAN_ERR_CRTL),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, receiveQueue),
		unix.Bind(fd, &unix.SockaddrCAN{Ifindex: index}),
	)
	if errors.Is(err, unix.ENODEV) {
		return explained{name + " is not a CAN interface; ip link show type can lists them", err}
	} else if err != nil {
		return fmt.Errorf("cannot open %s: %w", name, err)
	}
	return nil
}

// usableInterface returns an interface's index, or why it carries no frames.
func usableInterface(fd int, name string) (index int, err error) {
	request, err := unix.NewIfreq(name)
	if err == nil {
		err = unix.IoctlIfreq(fd, unix.SIOCGIFINDEX, request)
	}
	if err == nil {
		index = int(request.Uint32())
		err = unix.IoctlIfreq(fd, unix.SIOCGIFFLAGS, request)
	}
	switch {
	case errors.Is(err, unix.ENODEV):
		return 0, explained{"the interface " + name + " does not exist; is the adapter plugged in? ip link show type can lists them", err}
	case err != nil:
		return 0, fmt.Errorf("cannot open %s: %w", name, err)
	case request.Uint16()&unix.IFF_UP == 0:
		return 0, fmt.Errorf("%s is down; bring it up with sudo ip link set %[1]s up type can bitrate 500000 restart-ms 100", name)
	case request.Uint16()&unix.IFF_RUNNING == 0:
		return 0, busOff(name)
	}
	return index, nil
}

func busOff(name string) error {
	return fmt.Errorf("%s: %w. It returns by itself only if it was brought up with restart-ms", name, can.ErrBusOff)
}

// explain asks the interface, because the errors of a socket say little.
func (s *canSocket) explain(err error) error {
	state := control(s.file, func(fd int) error {
		_, err := usableInterface(fd, s.name)
		return err
	})
	return cmp.Or(state, fmt.Errorf("%s: %w", s.name, err))
}

func (s *canSocket) Read(p []byte) (int, error) {
	if len(s.unread) == 0 && s.failure == nil {
		s.lines = s.lines[:0]
		s.failure = s.when(unix.POLLIN, time.Time{}, func(fd int) error { return s.receive(fd, len(p)) })
		s.unread = s.lines
	}
	if len(s.unread) > 0 {
		n := copy(p, s.unread)
		s.unread = s.unread[n:]
		return n, nil
	} else if errors.Is(s.failure, can.ErrBusOff) {
		return 0, s.failure
	}
	return 0, s.explain(s.failure)
}

// receive takes the frames that are waiting, until their lines fill the room.
func (s *canSocket) receive(fd, room int) error {
	var frame [frameSize]byte
	for len(s.lines) < room {
		n, err := unix.Read(fd, frame[:])
		id := binary.NativeEndian.Uint32(frame[:])
		switch {
		case errors.Is(err, unix.EAGAIN) && len(s.lines) > 0:
			return nil
		case err != nil:
			return err
		case n != frameSize:
		case id&unix.CAN_ERR_FLAG == 0:
			s.lines = can.Frame{ID: id & can.MaxID, Data: frame[dataAt:][:min(frame[lengthAt], can.MaxData)]}.AppendLine(s.lines)
		case id&unix.CAN_ERR_BUSOFF != 0:
			return busOff(s.name)
		case frame[dataAt+1]&unix.CAN_ERR_CRTL_RX_OVERFLOW != 0:
			s.lines = append(s.lines, can.OverrunLine...)
		}
	}
	// Only a long queue can have overflowed.
	if drops := droppedBy(fd); drops != s.drops {
		s.drops, s.lines = drops, append(s.lines, can.OverrunLine...)
	}
	return nil
}

// droppedBy returns how many frames found the socket's queue full, or 0 if the kernel does not tell.
func droppedBy(fd int) uint32 {
	var counts [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(counts))
	_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&counts)), uintptr(unsafe.Pointer(&size)), 0)
	return counts[unix.SK_MEMINFO_DROPS]
}

// Write sends the frames among the lines.
func (s *canSocket) Write(p []byte) (int, error) {
	s.writeError = nil
	if err := cmp.Or(s.outgoing.Feed(p), s.writeError); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (s *canSocket) send(f can.Frame) {
	if s.writeError != nil {
		return
	}
	var frame [frameSize]byte
	binary.NativeEndian.PutUint32(frame[:], f.ID|unix.CAN_EFF_FLAG)
	frame[lengthAt] = byte(copy(frame[dataAt:], f.Data))
	deadline := time.Now().Add(queueTime)
	_, err := s.write(frame[:], deadline)
	for errors.Is(err, unix.ENOBUFS) && time.Now().Before(deadline) { // an interface queues ten frames, and cannot be polled for room
		<-time.After(time.Millisecond)
		_, err = s.write(frame[:], deadline)
	}
	if err == nil {
		return
	} else if errors.Is(err, unix.ENOBUFS) || errors.Is(err, os.ErrDeadlineExceeded) {
		err = explained{"no node acknowledges its frames; check the bit rate, the wiring and the 120 Ω at both ends", err}
	}
	s.writeError = s.explain(err)
}

func (s *canSocket) Close() error {
	s.stopWaiting()
	return s.file.Close()
}
