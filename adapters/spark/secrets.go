package spark

import (
	"bytes"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/point"
)

// The Wi-Fi password is the one secret that a Spark has. The trace must know it
// before any handshake has chosen a schema.
const (
	typeWiFi      = 312
	fieldPassword = 2
)

// secrets keeps the Wi-Fi password out of the trace and the log.
type secrets struct {
	// password is the last that was seen on the link, or nil.
	password atomic.Pointer[string]
}

// rememberPassword reports whether the block holds a password, and remembers it.
func (s *secrets) rememberPassword(block codec.Block) bool {
	password, _ := record.Last(block.Content, fieldPassword)
	if block.Type != typeWiFi || len(password.Data) == 0 {
		return false
	}
	s.password.Store(new(string(password.Data)))
	return true
}

// show is the [wire.Show] of the command protocol. Hex firmware echoes each
// request, so once a password has been sent any damaged line may be a piece of it.
func (s *secrets) show(_ point.Direction, frame []byte) string {
	frame = bytes.TrimRight(frame, "\n")
	if bytes.HasPrefix(frame, []byte("<")) && bytes.HasSuffix(frame, []byte(">")) {
		return wire.ShowText(s.maskLog(string(frame)))
	}
	blocks, intact := codec.Inspect(frame)
	hidden := !intact && (s.password.Load() != nil || point.SecretName(string(frame)))
	for _, block := range blocks {
		hidden = s.rememberPassword(block) || hidden
	}
	if hidden {
		return wire.ShowHidden(len(frame))
	}
	return wire.ShowText(string(frame))
}

// encodedRun is longer than the words, addresses and ids in the firmware's own logs.
var encodedRun = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`[0-9A-Za-z+/]{25,}`) })

// maskLog keeps a log line up to its first word that announces a secret.
func (s *secrets) maskLog(text string) string {
	if password := s.password.Load(); password != nil {
		text = encodedRun().ReplaceAllString(strings.ReplaceAll(text, *password, point.Masked), point.Masked)
	}
	end := 0
	for word := range strings.SplitAfterSeq(text, " ") {
		if point.SecretName(word) {
			return text[:end] + point.Masked
		}
		end += len(word)
	}
	return text
}
