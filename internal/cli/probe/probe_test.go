package probe

import (
	"context"
	"fmt"
	"io"
	"net"
	"testing"
	"testing/synctest"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// lineAnswering is a link on which each byte that is sent comes back as answer has it.
func lineAnswering(answer func(sent byte) []byte) io.ReadWriteCloser {
	near, far := net.Pipe()
	answers := make(chan []byte, 100)
	go func() {
		defer close(answers)
		for one := make([]byte, 1); ; {
			if _, err := far.Read(one); err != nil {
				return
			}
			answers <- answer(one[0])
		}
	}()
	go func() {
		for data := range answers {
			_, _ = far.Write(data) // fails once the probe has hung up
		}
	}()
	return near
}

func TestAnEchoIsNotTakenForADevice(t *testing.T) {
	greeted := point.Protocol{Name: "greeted", Baud: 9600, Greetings: [][]byte{[]byte("hello"), []byte("again")}, Recognise: func([]byte) bool { return false }}
	searched := point.Protocol{Name: "searched", Baud: 9600, Searcher: &point.Searcher{Search: func(ctx context.Context, search point.Search) ([]string, error) {
		conn, err := search.Dial(ctx)
		if err != nil {
			return nil, err
		}
		defer conn.Close()
		if _, err = io.WriteString(conn, "hello"); err == nil {
			_, err = io.ReadFull(conn, make([]byte, len("hello")))
		}
		return nil, err
	}}}
	echo := func(sent byte) []byte { return []byte{sent} }
	for _, protocol := range []point.Protocol{greeted, searched} {
		for _, c := range []struct {
			link, want string
			answer     func(byte) []byte
		}{
			{"/dev/never-opened", "only its own echo", echo},
			{"tcp://192.0.2.1:502", "only its own echo", echo},
			{"/dev/never-opened", "the baud rate is probably another", func(sent byte) []byte { return []byte{sent, 0xf8} }},
		} {
			synctest.Test(t, func(t *testing.T) {
				_, err := Identify(t.Context(), Request{
					Link: c.link, Protocols: []point.Protocol{protocol}, Progress: func(int, int, string) {},
					Dial: func(context.Context, point.Settings, int) (io.ReadWriteCloser, error) {
						return lineAnswering(c.answer), nil
					},
				})
				testkit.Contains(t, fmt.Sprint(err), c.want)
			})
		}
	}
}
