package shared

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

type listener struct{ connections int }

func (l *listener) Connected() { l.connections++ }

func (*listener) Receive(data []byte) error {
	if string(data) == "panic" {
		panic("in the listener")
	}
	return nil
}

func join(t *testing.T, lines *Lines, link string, received *int) *Member {
	m, err := lines.Join(point.Settings{Link: link}, "", func() point.LineListener { return new(listener) }, func(bytes int) { *received += bytes })
	testkit.Must(t, err)
	return m
}

func TestOneConnectionLastsUntilTheLastMemberLeaves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var lines Lines
		var far net.Conn
		var first, second int
		connect := func(m *Member) *Conn {
			conn, err := m.Connect(t.Context(), func() (near io.ReadWriteCloser, _ error) {
				near, far = net.Pipe()
				return near, nil
			})
			testkit.Must(t, err)
			return conn
		}
		a, b := join(t, &lines, "tcp://192.0.2.1:502", &first), join(t, &lines, "192.0.2.1:502", &second)
		conn := connect(a)
		testkit.Equal(t, "the second member's connection", connect(b), conn)
		release, err := b.Take(t.Context())
		testkit.Must(t, err)
		fmt.Fprint(far, "panic")
		<-conn.Done()
		release()
		testkit.Contains(t, conn.Err().Error(), "internal error")
		testkit.Equal(t, "bytes", fmt.Sprint(first, second), "0 5")

		conn = connect(b)
		testkit.Equal(t, "connections that the one listener has seen", a.Listener().(*listener).connections, 2)
		a.Leave()
		testkit.Must(t, conn.Err())
		b.Leave()
		_, err = far.Read(make([]byte, 1))
		testkit.Equal(t, "closed", errors.Is(err, io.EOF), true)
		testkit.Equal(t, "lines", len(lines.lines), 0)
	})
}

func TestTurnsGoInTheOrderOfAsking(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var lines Lines
		var order string
		var members sync.WaitGroup
		for _, name := range "abc" {
			m := join(t, &lines, "/dev/null", nil)
			members.Go(func() {
				for range 3 {
					release, _ := m.Take(context.Background())
					order += string(name)
					<-time.After(time.Second)
					release()
				}
			})
			synctest.Wait()
		}
		members.Wait()
		testkit.Equal(t, "order", order, "abcabcabc")
	})
}

func TestADeadMemberRestsOnlyForTheSakeOfOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var lines Lines
		dead, other := join(t, &lines, "/dev/null", nil), join(t, &lines, "/dev/null", nil)
		rests := func(count int) (all []time.Duration) {
			for range count {
				release, _ := dead.Take(t.Context())
				<-time.After(time.Second)
				release()
				all = append(all, dead.Rest())
			}
			return all
		}
		testkit.Equal(t, "while all are offline", fmt.Sprint(rests(2)), "[0s 0s]")
		other.MarkOnline()
		testkit.Equal(t, "beside a live one", fmt.Sprint(rests(6)), "[2s 4s 8s 16s 32s 32s]")
		dead.MarkOnline()
		testkit.Equal(t, "after it has answered", fmt.Sprint(rests(2)), "[0s 2s]")
	})
}
