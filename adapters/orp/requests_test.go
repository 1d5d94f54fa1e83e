package orp

import (
	"bufio"
	"fmt"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/adapters/orp/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestStatusOfEachRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, "")
		long := strings.Repeat("x", 65)
		for _, step := range [][2]string{
			{"INPa,Ukg", "i@"}, {"INP/app/orp/asset/a,Ukg", "i@"}, {"INPa", "iN"}, {"ISPa,Ukg", "iN"}, {"ONPa,Ukg", "oN"},
			{"INPa/b", "i@"}, {"INPf/g", "i@"}, {"G.Pf", "gA"}, {"G.Pa", "gU"}, {"IXPb", "iO"}, {"I Pb", "iO"},
			{"IN", "iO"}, {"INPa.b", "iO"}, {"INPa[0]", "iO"}, {"INPa//b", "iO"}, {"INPa/", "iO"}, {"INPa\nb", "iO"}, {"INP\xff", "iO"},
			{"INP/asset/" + long, "i@"}, {"INPy" + long, "iI"}, {"SNP" + long[:57], "s@"}, {"SNP" + long[:58], "sI"},
			{"INPu,U" + long[:23], "i@"}, {"INPv,U" + long[:24], "iI"},
			{"INP/orp/x", "iE"}, {"ONP/app/other/x", "oE"}, {"SNP/app/asset/x", "sE"}, {"D.P/files/list/value", "dE"}, {"R.P/orp/x", "rE"},
			{"INPorp/x", "i@"}, {"G.P/orp/asset/orp/x", "gU"}, {"G.P/app/other/x", "gA"},
			{"PBP/cloudInterface/connected/value,D0", "pE"}, {"PJP/orp/status/UART1/value,D1", "pE"}, {"EJP/files/list/value,D1", "eE"},
			{"G.P/files/autostart", "g@T_,Dtrue"}, {"PBP/app/files/autostart,D0", "p@"}, {"G.P/files/autostart", "g@T_,Dfalse"},
			{"G.P/files/list/value", `g@T_,D{"path":"/files","files":[]}`},
			{"PNPa,D1,5", "pM"}, {"PNPa", "pM"}, {"PNPa,D1e999", "pM"}, {"PNPa,D1_0", "pM"}, {"PBPa,Dt", "pM"}, {"PXPa,D1", "pO"},
			{"PNPa,T-1,D1", "pM"}, {"PNPa,T123456789012,D1", "pM"}, {"PNPa,Pb,D1", "pM"}, {"INPa,b", "iM"}, {"G.Pa", "gU"},
			{"P Pa,Xnew,D2.5", "p@"}, {"G.Passet/a", "g@T_,D2.500000"}, {"PNPa,T12.5,D3", "p@"}, {"G.Pa", "g@T12.500000,D3.000000"},
			{"ITPt", "i@"}, {"PSPt,Dany", "p@"}, {"G.Pt", "g@T_"},
			{"H.Pnone", "hA"}, {"K.Pa", "kA"}, {"EJPnone,D1", "eA"}, {"EJPa,D{", "e@"}, {"IJPj", "i@"}, {"EJPj,D{", "eO"},
			{"STPs", "sO"}, {"SNPs", "s@"}, {"SNPs", "s@"}, {"SBPs", "sN"}, {"INPs/value", "i@"}, {"ISPs/value", "iN"},
			{"D.Ps/enable", "dE"}, {"D.Ps", "dA"}, {"R.Pa", "rA"}, {"INPw/value", "i@"}, {"SNPw", "sN"},
			{"L9", "lO"}, {"T.Dabc", "tR"}, {"Q.Pa", "?R"}, {"p@", "?R"},
		} {
			a.ask(step[0], step[1])
		}
		testkit.Contains(t, a.Log.String(), `request=I path=a.b status="bad parameter" reason="a path may not hold dots`)
	})
}

func TestResourcesBecomePointsAndVanish(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, "", "INProom/temp/value,UdegC", "OBPfan", "ITPbell", "OTPflush", "IJPenv", `EJPenv,D{"t": 1}`, "ISPnote")
		for path, want := range map[string]string{
			"room/temp/value": `"kind":"state","type":"float","unit":"°C","writable":false,"label":"Room temp"}`,
			"fan":             `"kind":"state","type":"bool","writable":true`,
			"bell":            `"kind":"event","writable":false`,
			"flush":           `"kind":"action","writable":false`,
			"note":            `"type":"string"`,
		} {
			testkit.Contains(t, point.Marshal(a.Point(path)).String(), want)
		}
		testkit.WaitFor(t, "the example", func() bool { return a.Point("env").Help == `Example: {"t":1}` })

		a.must("PNProom/temp/value,T1700000000.25,D21.5", "PNProom/temp/value,Dnan", "PTPbell", "PTPbell", "PTPflush")
		readings := a.Readings("room/temp/value")
		testkit.Equal(t, "the asset's time", readings[0].Time.Equal(time.UnixMilli(1700000000250)), true)
		testkit.Equal(t, "NaN is bad", readings[1].Bad, true)
		testkit.Equal(t, "events", fmt.Sprint(len(a.Events("bell")), len(a.Events("flush"))), "2 0")
		a.Get("note").Fails(point.CodeRejected, "no value")

		a.must("H.Pfan", "D.Pfan").waitGone("fan")
		a.must("ONPfan", "PNPfan,D3").expectNothing() // the handler went with the resource
		testkit.Equal(t, "type", a.Point("fan").Type, point.TypeFloat)
	})
}

func TestNamesStayTextAndClashWithNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, "", "INPa+b", "INPa#b", "OTP_device/put_file", "ITPlink", "PNPa+b,D1", "PNPa#b,D2", "PTPlink")
		a.wantValues("a_b", "1")
		a.wantValues("a_b~2", "2")
		testkit.Equal(t, "the asset's action is its own", a.Point("_device~2/put_file").Admin, false)
		testkit.Equal(t, "events", len(a.Events("link~2")), 1)
	})
}

func TestSpoiledFramesAreCountedAndTheNextIsServed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, "", "ISPa")
		atLimit := "PSPa,D" + strings.Repeat("~", codec.MaxDataBytes)
		a.write(strings.Replace(simulator.Encode("PS01Pa,Dgood", false), "good", "evil", 1))
		a.write("~~~~~PS01P~a,Dcut}~")
		a.send(atLimit + "x")
		a.write("~" + strings.Repeat("x", 1<<20))
		a.ask("G.Pa", "gU")
		a.ask("G.P/orp/status/ttyUSB0/value", `g@T_,D{"state":"connected","sent":2,"received":2,"errors":{"checksum":1,"framing":4,"decode":0}}`)
		testkit.Equal(t, "counted", fmt.Sprint(a.Health().Faults[point.FaultChecksum], a.Health().Faults[point.FaultFraming]), "1 4")
		a.must(atLimit).ask("G.Pa", "g@T_,D"+atLimit[len("PSPa,D"):])
	})
}

func TestStatusHandlerHearsOfErrors(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, "", "H.P/orp/status/UART1/value")
		testkit.Contains(t, a.notice(), `"checksum":0`)
		a.expectNothing()
		a.write("~spoiled~")
		testkit.Contains(t, a.notice(), "c@T_,P/orp/status/UART1/value,D", `"checksum":1`)
	})
}

func TestResourceLimit(t *testing.T) {
	s, b := sessionOnFakeHost(t, framingHDLC)
	b.tracing = false
	ask := func(request string) (response string) {
		testkit.Must(t, s.feed([]byte(simulator.Encode(request[:2]+"01"+request[2:], false))))
		simulator.Read(&b.written, false, func(packet string) { response = packet[:2] })
		return response
	}
	for i := range maxResources - 3 {
		testkit.Equal(t, "response", ask(fmt.Sprint("INPr", i)), "i@")
	}
	var got []string
	for _, request := range []string{"SNPs", "INPa", "INPb", "INPc", "INPd", "ONPd", "INPa", "PNPa,D1", "D.Pa", "INPd"} {
		got = append(got, ask(request))
	}
	testkit.Equal(t, "responses", fmt.Sprint(got), "[sD i@ i@ i@ iD oD i@ p@ d@ i@]")
	testkit.Equal(t, "points", len(b.points), 10_000)
}

func TestValuesTogetherAreBounded(t *testing.T) {
	s, b := sessionOnFakeHost(t, framingHDLC)
	b.tracing = false
	push := func(path string) *codec.Refusal {
		testkit.Equal(t, "create", s.create(path, definition{kind: codec.TypeString}), nil)
		return s.push(s.resources[path], &codec.Packet{Detail: 'S', Data: make([]byte, codec.MaxDataBytes)})
	}
	for i := range maxHeldBytes / codec.MaxDataBytes {
		testkit.Equal(t, "push", push(fmt.Sprint(i)), nil)
	}
	testkit.Equal(t, "one more", push("more").Status, codec.StatusNoMemory)
	testkit.Equal(t, "a replacement", push("0"), nil)
	testkit.Equal(t, "delete", s.delete("0"), nil)
	testkit.Equal(t, "after a delete", push("more"), nil)
}

func TestConnectedFollowsWhetherReadingsAreAccepted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const path = "P/cloudInterface/connected/value"
		a := online(t, "", "H."+path)
		a.expect("c@T_," + path + ",Dtrue")
		a.SetUpstream(point.Upstream{Connected: false, Accepting: true})
		a.ask("G."+path, "g@T_,Dtrue")
		a.expectNothing()
		a.SetUpstream(point.Upstream{})
		a.ask("G."+path, "g@T_,Dfalse")
		a.expect("c@T_," + path + ",Dfalse")
	})
}

func TestSync(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, "", "INPa")
		version := func(want string) {
			testkit.WaitFor(t, "version "+want, func() bool { return a.Snapshot().Info["protocol_version"] == want })
		}
		version("2")
		a.ask("Y0", "z1")
		version("1")
		a.ask("Y5M300", "y1M300")
		a.ask("Y1M999999", "y1M50000")
		a.ask("Y1M0", "y1M6")
		a.must("PNPa,D1") // no final ACK is awaited, and the resources are kept
		version("2")
	})
}

func TestAnAssetThatIgnoresSyncIsOnlineAtItsFirstPacket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := startAsset(t, bridgetest.Setup{})
		a.write(a.wire.String() + "~spoiled~") // an echo of the SYN is no asset
		a.WaitFault(point.FaultChecksum, 1)
		testkit.Equal(t, "online", a.Health().Online, false)
		testkit.Equal(t, "the SYN is repeated", a.notice(), "Y1T_,S0,R0")
		a.must("INPa").WaitOnline()
		testkit.Equal(t, "version", a.Snapshot().Info["protocol_version"], "1")
	})
}

func TestATMode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, longTimeout+", options: {framing: at}", "OSPtext", "H.Ptext")
		heard := len(a.wire.String())
		for _, exchange := range [][2]string{
			{"AT\r", "\r\nOK\r\n"}, {"~ate0\r\n", "\r\nOK\r\n"}, {"AT+CFUN=0\r", "\r\nERROR\r\n"},
			{"AT+ORP=\"G.00Ptext\"\n", "\r\n+ORP: gU00\r\n\r\nOK\r\n"}, {"AT+ORP=\"C@00\"\n", "\r\nOK\r\n"},
			{"noise\nAT+ORP=\"G.00Ptext\n", "\r\nERROR\r\n"}, {"AT+ORP=\"G\"\n", "\r\nERROR\r\n"},
			{"AT+ORP=\"PS00Ptext,D" + strings.Repeat("x", codec.MaxDataBytes+1) + "\"\n", "\r\nERROR\r\n"},
			{"AT" + strings.Repeat("x", 1<<20) + "\n", "\r\nERROR\r\n"},
		} {
			a.write(exchange[0])
			testkit.WaitFor(t, "an answer", func() bool { return len(a.wire.String()) >= heard+len(exchange[1]) })
			testkit.Equal(t, "answer", a.wire.String()[heard:], exchange[1])
			heard += len(exchange[1])
		}
		testkit.Equal(t, "framing faults", a.Health().Faults[point.FaultFraming], 5)
		testkit.Equal(t, "response", a.response(), "gU00")
		a.ask("L1", "lR")
		for _, text := range []string{`"a\r\n+ORP: c@00Ppump,Dtrue"`, "a\nOK", `"a\u001a"`} {
			a.Set("text", text).Fails(point.CodeInvalidValue, "AT mode")
		}
		a.expectNothing()
		a.set("text", `say "hi", ~`, `c@T_,Ptext,Dsay "hi", ~`, `ok say "hi", ~ acknowledged`, "C@")
	})
}

func TestSecretsAreNeverShown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, longTimeout, "OSPwifi/password/value", "H.Pwifi/password/value", "IJPconfig", `EJPconfig,D{"token":"hunter1"}`, "L0Dpassword is hunter2")
		a.set("wifi/password/value", "hunter3", "c@T_,Pwifi/password/value,Dhunter3", "ok acknowledged", "C@")
		a.ask("G.Pwifi/password/value", "g@T_,Dhunter3")
		a.must("PSPwifi/password/value,Dhunter4")
		a.write(strings.Replace(simulator.Encode("PS01Pwifi/password/value,Dhunter5", false), "password", "pazzword", 1))
		a.ask("PSPwifi/password/value,hunter6", "pM")
		a.ask("PSPwifi/password/value,Hunter7", "p@")
		a.must("ISPnote", "PSPnote,Dvisible").Point("note")
		a.AssertNeverShown("unter")
		testkit.Contains(t, a.Log.String(), "PS01Pnote,Dvisible")
	})
}

// firstAnswerTo returns the first frame that the simulated version 2 asset sends after the bytes.
func firstAnswerTo(t *testing.T, sent []byte) string {
	near, far := net.Pipe()
	var serving sync.WaitGroup
	defer serving.Wait()
	defer near.Close()
	serving.Go(func() { Models()[0].New().Serve(t.Context(), far) })
	testkit.Must(t, near.SetDeadline(time.Now().Add(testkit.Patience)))
	_, err := near.Write(sent)
	testkit.Must(t, err)
	stream, frame := bufio.NewReader(near), ""
	for range 2 { // the opening flag and the closing one
		piece, err := stream.ReadString('~')
		testkit.Must(t, err)
		frame += piece
	}
	return frame
}

func TestGreetingIsAnsweredAndRecognised(t *testing.T) {
	protocol := Protocol()
	greeting := protocol.Greetings[0]
	testkit.Equal(t, "an echo is recognised", protocol.Recognise(greeting), false)
	// These open a frame, a field or an annotation in the other protocols.
	testkit.Equal(t, "the greeting speaks to others", strings.ContainsAny(string(greeting), "$&<>!?=#|"), false)
	testkit.Equal(t, "the answer is recognised", protocol.Recognise([]byte("noise"+firstAnswerTo(t, greeting))), true)
	for _, name := range []string{"sync_ack", "py_sync_answer_version_1", "version_1_push", "at_create"} {
		testkit.Equal(t, name+" is recognised", protocol.Recognise([]byte(captured(t, name))), true)
	}
	for _, name := range []string{"bad_crc", "keep_alive", "create_output_response"} {
		testkit.Equal(t, name+" is recognised", protocol.Recognise([]byte(captured(t, name))), false)
	}
}

func TestMistakesInOptions(t *testing.T) {
	for keys, want := range map[string]string{
		"options: {framing: ppp}":                          "hdlc",
		"options: {sensor_period: 1ms}":                    "from 10ms",
		"options: {offline_after: 1m, assume_online: yes}": "contradicts assume_online",
		"options: {framing: AT, files_dir: x}":             "needs framing: hdlc",
		"access: read-only, options: {files_dir: x}":       "contradicts access",
	} {
		_, err := bridgetest.Load(bridgetest.Setup{Protocol: Protocol(), Keys: keys})
		testkit.Contains(t, fmt.Sprint(err), want)
	}
}
