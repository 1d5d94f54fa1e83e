//go:build vcan

package vcan

import (
	"bufio"
	"encoding/binary"
	"encoding/hex"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"edgebridge/adapters/thingset"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
)

// From linux/can/isotp.h.
const (
	isotpLevel                = unix.SOL_CAN_BASE + unix.CAN_ISOTP
	isotpOptions, isotpFlow   = 1, 2
	isotpPadsFrames, isotpPad = 0x004, 0xcc
)

func canSocket(t *testing.T, name string, kind, protocol int, address unix.SockaddrCAN, options map[int][]byte) *os.File {
	fd, err := unix.Socket(unix.AF_CAN, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	testkit.Must(t, err)
	for option, value := range options {
		testkit.Must(t, syscall.SetsockoptString(fd, isotpLevel, option, string(value)))
	}
	device, err := net.InterfaceByName(name)
	testkit.Must(t, err)
	address.Ifindex = device.Index
	testkit.Must(t, unix.Bind(fd, &address))
	return os.NewFile(uintptr(fd), name)
}

// startKernelNode puts the simulated battery at address 1, with the kernel as its ISO-TP.
// That pads its frames and asks for blocks of 8 with gaps of 1 ms.
func startKernelNode(t *testing.T, name string) {
	options := append(binary.NativeEndian.AppendUint32(nil, isotpPadsFrames), 0, 0, 0, 0, 0, isotpPad, isotpPad, 0)
	channel := canSocket(t, name, unix.SOCK_DGRAM, unix.CAN_ISOTP,
		unix.SockaddrCAN{RxID: 0x18000100 | unix.CAN_EFF_FLAG, TxID: 0x18000001 | unix.CAN_EFF_FLAG},
		map[int][]byte{isotpOptions: options, isotpFlow: {8, 1, 0}})
	raw := canSocket(t, name, unix.SOCK_RAW, unix.CAN_RAW, unix.SockaddrCAN{}, nil)
	send := func(id uint32, data []byte) {
		frame := append(binary.NativeEndian.AppendUint32(nil, id|unix.CAN_EFF_FLAG), byte(len(data)), 0, 0, 0)
		_, _ = raw.Write(append(append(frame, data...), make([]byte, 8-len(data))...))
	}
	models := thingset.Models()
	battery := models[slices.IndexFunc(models, func(m sim.Model) bool { return m.Variant == "v0.6-binary" })].New()
	near, far := net.Pipe()
	var workers sync.WaitGroup
	t.Cleanup(func() {
		channel.Close()
		raw.Close()
		near.Close()
		workers.Wait()
	})
	workers.Go(func() { sim.RunOn(t.Context(), battery.Serve, far) })
	workers.Go(func() { answerDiscoveries(raw, send) })
	workers.Go(func() {
		escaper := strings.NewReplacer("\n", "\xce\xca", "\r", "\xce\xcd", "\xce", "\xce\xcf")
		for request := make([]byte, 4096); t.Context().Err() == nil; {
			if n, err := channel.Read(request); err == nil {
				_, _ = io.WriteString(near, escaper.Replace(string(request[:n]))+"\n")
			} else if t.Context().Err() == nil {
				t.Errorf("the kernel's ISO-TP reports: %v", err)
			}
		}
	})
	workers.Go(func() {
		unescaper := strings.NewReplacer("\xce\xca", "\n", "\xce\xcd", "\r", "\xce\xcf", "\xce")
		for reports, lines := uint32(0), bufio.NewScanner(near); lines.Scan(); {
			switch message := []byte(unescaper.Replace(lines.Text())); {
			case len(message) == 0:
			case message[0] == 0x1f:
				reports++
				sendReport(message, reports, send)
			default:
				_, _ = channel.Write(message) // a failure reaches the reader
			}
		}
	})
}

func answerDiscoveries(raw io.Reader, send func(uint32, []byte)) {
	eui, _ := hex.DecodeString(firstNode)
	for frame := make([]byte, unix.CAN_MTU); ; {
		if _, err := raw.Read(frame); err != nil {
			return
		} else if binary.NativeEndian.Uint32(frame)&0x1f00ffff == 0x130001fe {
			send(0x1300ff01, eui)
		}
	}
}

func sendReport(report []byte, counter uint32, send func(uint32, []byte)) {
	for at := 0; at < len(report); at += 8 {
		piece := uint32(min(at, 1))
		if at+8 >= len(report) {
			piece = 2
		}
		send(0x1d000001|counter%4<<14|piece<<12|uint32(at/8%16)<<8, report[at:min(at+8, len(report))])
	}
}
