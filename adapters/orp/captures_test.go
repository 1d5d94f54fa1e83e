package orp

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"

	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/adapters/orp/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

type capture struct{ Case, From, Hex, Client string }

func captures(t testing.TB) []capture {
	return testkit.ReadLines[capture](t, "testdata/captures.jsonl")
}

func (c capture) bytes() []byte {
	raw, _ := hex.DecodeString(c.Hex)
	return raw
}

// packetList is a receiver that keeps the packets.
type packetList []string

func (l *packetList) Receive(packet []byte) codec.Outcome {
	*l = append(*l, string(packet))
	return codec.Taken
}
func (*packetList) Drop(codec.Fault, string) {}
func (*packetList) DropBadCRC(codec.BadCRC)  {}
func (*packetList) Finish(string)            {}

func packetsIn(at bool, stream []byte) (packets packetList) {
	newFraming(at, &packets).Feed(stream)
	return packets
}

// responsesNotCaptured are those that the captures leave out, or where they show
// another choice that the protocol allows.
var responsesNotCaptured = map[string]string{
	"sync_synack_mtu": "z1\x00\x00", "sync_syn_from_device": "z1\x00\x00", "sync_syn_bare": "z1\x00\x00",
	"old_sync_synack": "z1\x00\x00", "py_sync_answer_version_1": "z1\x00\x01",
	"unanswered_request_1": "p@\x00\x02", "py_seq_128_expanded": "p@\x00\xc2",
	"at_create": "i@00", "at_push_json": "p@00", "at_get": "g@00T_,D21.500000", "at_add_handler": "h@00",
	"version_1_push": "p@01", "file_start_with_leading_comma": "l@\x00\x05", "unassigned_type": "?R\x00\x06",
}

// preludes make what a client's captured requests take for granted.
var preludes = map[string][]string{
	"c-at": {"IJProom/env", "INProom/temp", "PNProom/temp,D21.5"},
	"none": {"IBPval/wl/value", "L1"},
}

func timeless(packet string) string { return packet[:4] + timeField.ReplaceAllString(packet[4:], "T_") }

func TestEveryCapturedDeviceFrameGetsItsResponse(t *testing.T) {
	all, responses := captures(t), map[string]string{}
	for _, c := range all {
		if request, ok := strings.CutSuffix(c.Case, "_response"); ok {
			responses[request] = timeless(packetsIn(false, c.bytes())[0])
		}
	}
	for request, response := range responsesNotCaptured {
		responses[request] = response
	}
	published := map[string]map[string]string{
		"c":      {"room/temp": "21.5 -32.5 22 23 206 253 391 69 1 2 3 4 5 6", "room/note": `"a,b,Dc d,Pe" "" "~}~}"`, "room/door": "true false", "room/lux/value": "310"},
		"c-2021": {"a/b": "1"},
		"python": {"room/temp": "21.5 21.75 1 2 3 4", "room/env": `{"u":"°C ~"}`, "room/fan": "true"},
		"c-at":   {"room/env": `{"t":1,"h":2}`},
		"none":   {"val/wl/value": "true"},
	}
	for _, c := range all {
		if published[c.Client] == nil {
			t.Fatalf("the client %s is not replayed", c.Client)
		}
	}
	for client, values := range published {
		for _, size := range []int{1, 1 << 20} {
			t.Run(fmt.Sprint(client, " in pieces of ", size), onFakeClock(func(t *testing.T) {
				keys := longTimeout + ", options: {framing: at}"
				if client != "c-at" {
					keys = filesKeys(folderWith(t, "fw.bin", strings.Repeat("x", 1000)))
				}
				a := startAsset(t, bridgetest.Setup{Keys: keys}).must(preludes[client]...)
				if !a.at {
					a.waitOffered("fw.bin")
				}
				for _, c := range all {
					if c.Client == client && c.From == "device" {
						want := responses[c.Case]
						if version1 := client == "python" || client == "none"; version1 && want != "" {
							want = want[:2] + "01" + want[4:]
						}
						testkit.Equal(t, "response to "+c.Case, strconv.Quote(a.replay(c.bytes(), size)), strconv.Quote(want))
					}
				}
				for path, want := range values {
					a.wantValues(path, want)
				}
				faults := a.Health().Faults
				spoiled := faults[point.FaultChecksum] + faults[point.FaultFraming] + faults[point.FaultDecode]
				testkit.Equal(t, "spoiled frames", spoiled, map[string]uint64{"none": 3}[client])
			}))
		}
	}
}

// replay returns every response to the bytes, up to that of a marker sent after them.
func (a *asset) replay(raw []byte, size int) (responses string) {
	for ; len(raw) > 0; raw = raw[min(size, len(raw)):] {
		a.write(string(raw[:min(size, len(raw))]))
	}
	a.write(simulator.Encode("K.01P/marker", a.at))
	for response := a.response(); response != "kA01"; response = a.response() {
		responses += timeless(response)
	}
	return responses
}

func captured(t *testing.T, name string) string {
	for _, c := range captures(t) {
		if c.Case == name {
			return string(c.bytes())
		}
	}
	t.Fatalf("there is no capture %s", name)
	return ""
}

func TestCapturedAcknowledgementsDecideResults(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, longTimeout, "OBPfan", "H.Pfan", "SNPlux", "PBPlux/enable,D1")
		for name, want := range map[string]string{
			"handler_call_ack": "ok true acknowledged", "py_handler_call_ack": "ok true acknowledged", "handler_call_ack_fault": "rejected acknowledged",
			"sensor_call_ack": "ok acknowledged", "py_sensor_call_ack": "ok acknowledged",
		} {
			verb, path, input, call := point.VerbSet, "fan", "on", "c@T_,Pfan,Dtrue"
			if strings.Contains(name, "sensor") {
				verb, path, input, call = point.VerbCall, "lux/trigger", "", "b@Plux"
			}
			results := a.Submit(verb, path, input)
			a.expect(call)
			a.write(captured(t, name))
			testkit.Equal(t, name, summary(within(t, "a result", results)), want)
		}
	})
}

func TestChunksAreThoseThatTheCClientTook(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var chunks []string
		for _, name := range []string{"file_chunk_1", "file_chunk_2", "file_chunk_3_last"} {
			chunks = append(chunks, plain(packetsIn(false, []byte(captured(t, name)))[0]))
		}
		a := online(t, filesKeys(folderWith(t, "fw.bin", chunks[0][3:]+chunks[1][3:]+chunks[2][3:])), "L1")
		a.waitOffered("fw.bin")
		a.ask("y1M64", "z1")
		a.write(captured(t, "file_start"))
		testkit.Equal(t, "response", a.response(), "l@\x00\x0f")
		for i, ack := range []string{"file_chunk_refused", "file_chunk_1_ack", "file_chunk_2_ack", "file_chunk_3_last_ack"} {
			a.expect(chunks[max(i-1, 0)])
			a.write(captured(t, ack))
		}
		a.WaitValue(pointTransfer, `{"state":"done","name":"fw.bin","done":150,"total":150}`)
	})
}
