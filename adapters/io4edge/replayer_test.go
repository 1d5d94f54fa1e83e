package io4edge

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/io4edge/internal/capturetest"
	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/internal/base/wake"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
)

func captures(t testing.TB) []capturetest.Capture {
	return testkit.ReadLines[capturetest.Capture](t, "testdata/captures.jsonl")
}

// replay is a device that knows only the captures. It answers a request whose
// content is that of a recorded one with the reply that followed it.
type replay struct {
	*bridgetest.Rig
	t   *testing.T
	all []capturetest.Capture

	mu sync.Mutex
	// unconfigured makes the settings read as empty until they have been set.
	unconfigured bool
	prefer       []string
	asked        []string
	unrecorded   []string
	block        io.Writer
	// The recordings are too short to keep a stream alive, so empty messages are added.
	streaming, silent bool
	sequence          uint32
	// startsSilent holds the empty messages of a new connection back until the test has written to it.
	startsSilent bool
	// fallback answers a request that was not recorded.
	fallback func(*pb.Command) []byte
}

// content is a request without its label, and with its inner message decoded.
func content(request proto.Message) string {
	request, inner := proto.Clone(request), ""
	if c, ok := request.(*pb.Command); ok {
		c.Context = nil
		for _, p := range []*pb.Payload{c.Configuration.GetSet(), c.FunctionControl.GetSet(), c.FunctionControl.GetGet(), c.StreamControl.GetStart().GetOptions()} {
			if message := capturetest.InnerMessage(p.GetTypeUrl()); p != nil && proto.Unmarshal(p.Value, message) == nil {
				p.Value, inner = nil, prototext.Format(message)
			}
		}
	}
	return prototext.Format(request) + inner
}

func (r *replay) serve(block string) sim.Serve {
	return func(ctx context.Context, conn io.ReadWriteCloser) {
		ctx, cancel := context.WithCancel(ctx)
		var keepAlives sync.WaitGroup
		defer keepAlives.Wait()
		defer cancel()
		keepAlives.Go(func() {
			for wake.Pause(ctx, 100*time.Millisecond) == nil {
				r.mu.Lock()
				if r.block == conn && r.streaming && !r.silent {
					_ = r.send(conn, encodeBucket("", r.sequence, 0)) // the bridge may have hung up
				}
				r.mu.Unlock()
			}
		})
		var frames codec.Splitter
		for buffer := make([]byte, 4096); ; {
			n, err := conn.Read(buffer)
			if err != nil {
				return
			}
			if _, err := frames.Feed(buffer[:n], func(frame []byte) error { return r.answer(conn, block, frame[codec.HeaderSize:]) }); err != nil {
				return
			}
		}
	}
}

func (r *replay) send(conn io.Writer, raw []byte) error {
	var message codec.Bucket
	if len(raw) > codec.HeaderSize && conn == r.block {
		if isStream, _ := message.Decode(raw[codec.HeaderSize:]); isStream {
			r.sequence = message.Sequence
		}
	}
	_, err := conn.Write(raw)
	return err
}

func (r *replay) recorded(block string, request proto.Message) (found int) {
	found = -1
	for i, c := range r.all {
		if recorded := c.Outer(); c.Block == block && c.From == "bridge" && proto.Unmarshal(c.Bytes()[codec.HeaderSize:], recorded) == nil && content(recorded) == content(request) {
			if found < 0 || slices.Contains(r.prefer, caseName(c)) {
				found = i
			}
		}
	}
	return found
}

func caseName(c capturetest.Capture) string {
	return strings.TrimSuffix(strings.TrimPrefix(c.Case, c.Block+"/"), ".request")
}

func (r *replay) answer(conn io.Writer, block string, encoded []byte) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	request := capturetest.Capture{Block: block, From: "bridge"}.Outer()
	if err := proto.Unmarshal(encoded, request); err != nil {
		return err
	}
	command, isBlock := request.(*pb.Command)
	if isBlock {
		if r.block != conn {
			r.streaming, r.silent, r.sequence = false, r.startsSilent, 0
		}
		r.streaming = r.streaming || command.StreamControl != nil
		r.block, r.unconfigured = conn, r.unconfigured && command.Configuration.GetSet() == nil
	}
	write := func(raw []byte) error {
		if response := new(pb.Response); isBlock && proto.Unmarshal(raw[codec.HeaderSize:], response) == nil && response.Stream == nil {
			if response.Context = command.Context; r.unconfigured && response.Configuration.GetGet() != nil {
				response.Configuration.Get.Value = nil
			}
			encoded, _ := proto.Marshal(response)
			raw = codec.Frame(encoded)
		}
		return r.send(conn, raw)
	}
	at := r.recorded(block, request)
	if at < 0 {
		if r.fallback != nil && isBlock {
			return write(r.fallback(command))
		}
		r.unrecorded = append(r.unrecorded, content(request))
		return write(codec.Frame([]byte{2 << 3, byte(pb.Response_NOT_IMPLEMENTED)}))
	}
	r.asked = append(r.asked, caseName(r.all[at]))
	for _, c := range r.all[at+1:] {
		if err := write(c.Bytes()); err != nil || strings.HasSuffix(c.Case, ".reply") {
			return err
		}
	}
	return nil
}

// startReplay runs a block called b, or the core alone if blockType is empty. It polls only once.
func startReplay(t *testing.T, blockType, keys string, adjust ...func(*replay)) *replay {
	leave2000()
	r := &replay{t: t, all: captures(t), unconfigured: true}
	for _, each := range adjust {
		each(r)
	}
	device := sim.Device{Serve: r.serve("core"), Extra: []sim.Endpoint{{Name: "b", Serve: r.serve(blockType)}}, Options: func(ports map[string]int) string {
		if blockType == "" {
			return "{" + keys + "}"
		}
		return fmt.Sprintf("{blocks: [{name: b, type: %s, port: %d, %s}]}", blockType, ports["b"], keys)
	}}
	socket := bridgetest.NewSocket(t, device)
	r.Rig = bridgetest.Start(t, bridgetest.Setup{Protocol: Protocol(), Dial: socket.Dial, Keys: "poll: 1h, publish: all, timeout: 10s, access: admin, options: " + socket.Options}).WaitOnline()
	if blockType != "" {
		// The one poll has begun on the block, so any command now runs after it.
		testkit.WaitFor(t, "the poll", func() bool { return len(r.Values("b/online")) >= 2 })
		r.Get("b/online").Is("true")
	}
	return r
}

func (r *replay) prefers(cases ...string) *replay {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.prefer = cases
	return r
}

// write sends bytes from the block. With none, the block falls silent.
func (r *replay) write(raw []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.silent = raw == nil
	testkit.Must(r.t, r.send(r.block, raw))
}

func (r *replay) push(names ...string) {
	for _, name := range names {
		r.write(r.all[slices.IndexFunc(r.all, func(c capturetest.Capture) bool { return c.Case == name })].Bytes())
	}
}

// hasAsked checks that these recorded requests were made, and none that was not recorded.
func (r *replay) hasAsked(cases ...string) {
	r.t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, name := range cases {
		if !slices.Contains(r.asked, name) {
			r.t.Errorf("%s is not among the requests %v", name, r.asked)
		}
	}
	testkit.Equal(r.t, "requests that were not recorded", strings.Join(r.unrecorded, "\n"), "")
}

// batch waits for a stream's nth batch, and checks it. The clock's slew may move a time by 0.05%.
func (r *replay) batch(path string, n int, gap bool, offsets []int64, values string) {
	r.t.Helper()
	testkit.WaitFor(r.t, fmt.Sprint("batch ", n, " of ", path), func() bool { return len(r.Batches(path)) > n })
	got := r.Batches(path)[n]
	testkit.Equal(r.t, "values", fmt.Sprint(got.Values), values)
	testkit.Equal(r.t, "gap", got.Gap, gap)
	if !slices.EqualFunc(got.Offsets, offsets, func(a, b int64) bool { return max(a-b, b-a) <= 1+b/2000 }) {
		r.t.Errorf("offsets are %v, want %v", got.Offsets, offsets)
	}
}
