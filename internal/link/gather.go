package link

import (
	"errors"
	"io"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"edgebridge/internal/base/wake"
)

// Waking for each of a full CAN bus's 4,000 frames a second would cost more than all else
// that is done with them. So frames gather between two reads, and wake nobody meanwhile.
const (
	gatherTime = 2 * time.Millisecond
	// busyGatherTime follows a batch of busyBytes. A full bus fills half a tty's buffer in it.
	busyGatherTime, busyBytes = 20 * time.Millisecond, 160
)

// gathering reads a link in batches.
type gathering struct {
	io.ReadWriteCloser
	// wrote cuts a long wait short, since an answer is on its way.
	wrote wake.Signal
	// batch counts the bytes since the last wait. behind means that more may be waiting.
	batch  int
	behind bool
}

func gather(link io.ReadWriteCloser) *gathering {
	return &gathering{ReadWriteCloser: link, wrote: wake.New()}
}

func (g *gathering) Write(p []byte) (int, error) {
	defer g.wrote.Send()
	return g.ReadWriteCloser.Write(p)
}

func (g *gathering) Read(p []byte) (int, error) {
	if !g.behind {
		var wrote bool
		if g.batch >= busyBytes {
			select {
			case <-g.wrote:
				wrote = true
			case <-time.After(busyGatherTime):
			}
		}
		if wrote || g.batch < busyBytes {
			<-time.After(gatherTime)
		}
		g.batch = 0
	}
	n, err := g.ReadWriteCloser.Read(p)
	g.batch, g.behind = g.batch+n, n == len(p)
	return n, err
}

// unwatched is a non-blocking descriptor that the runtime does not watch. The runtime
// would wake a thread whenever data comes, also while nobody reads.
type unwatched struct {
	file *os.File
	// Closing interrupt makes interrupted readable, which ends all waiting.
	interrupt, interrupted *os.File
}

// unwatch takes over a descriptor.
func unwatch(fd int, name string) (*unwatched, error) {
	err := unix.SetNonblock(fd, false) // or NewFile would have it watched
	u := &unwatched{file: os.NewFile(uintptr(fd), name)}
	if err = errors.Join(err, unix.SetNonblock(fd, true)); err == nil {
		u.interrupted, u.interrupt, err = os.Pipe()
	}
	if err != nil {
		u.file.Close()
		return nil, err
	}
	return u, nil
}

func control(file *os.File, work func(fd int) error) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	if raw.Control(func(fd uintptr) { err = work(int(fd)) }) != nil {
		return os.ErrClosed
	}
	return err
}

// when runs work until it does not fail with EAGAIN, and waits for the event in between.
// A zero deadline is none.
func (u *unwatched) when(event int16, deadline time.Time, work func(fd int) error) error {
	return control(u.file, func(fd int) error {
		for {
			err := work(fd)
			if errors.Is(err, syscall.EAGAIN) {
				err = u.await(fd, event, deadline)
			} else if !errors.Is(err, syscall.EINTR) {
				return err
			}
			if err != nil && !errors.Is(err, syscall.EINTR) {
				return err
			}
		}
	})
}

func (u *unwatched) await(fd int, event int16, deadline time.Time) error {
	milliseconds := -1
	if !deadline.IsZero() {
		milliseconds = int(max(time.Until(deadline).Milliseconds(), 0))
	}
	return control(u.interrupted, func(interrupted int) error {
		both := []unix.PollFd{{Fd: int32(fd), Events: event}, {Fd: int32(interrupted), Events: unix.POLLIN}}
		switch ready, err := unix.Poll(both, milliseconds); {
		case err != nil:
			return err
		case ready == 0:
			return os.ErrDeadlineExceeded
		case both[1].Revents != 0:
			return os.ErrClosed
		case both[0].Revents&(event|unix.POLLERR) == 0:
			return io.EOF
		default:
			return nil
		}
	})
}

func (u *unwatched) write(p []byte, deadline time.Time) (written int, err error) {
	for written < len(p) && err == nil {
		err = u.when(unix.POLLOUT, deadline, func(fd int) error {
			n, err := unix.Write(fd, p[written:])
			written += max(n, 0)
			return err
		})
	}
	return written, err
}

// stopWaiting ends each wait, now and later. The file is still open.
func (u *unwatched) stopWaiting() {
	u.interrupt.Close()
	u.interrupted.Close()
}
