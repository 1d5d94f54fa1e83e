package io4edge

import (
	"testing"

	"edgebridge/internal/testkit"
)

func TestRecognisesTheAnswerToItsGreeting(t *testing.T) {
	for _, c := range captures(t) {
		if c.Case == "core/identify-hardware.request" {
			testkit.Equal(t, "greeting", string(Protocol().Greetings[0]), string(c.Bytes()))
		}
		isAnswer := c.Case == "core/identify-hardware.reply" || c.Case == "core/identify-hardware-unprogrammed.reply"
		if c.Block == "core" && c.From == "device" || c.Case == "core/identify-hardware.request" {
			testkit.Equal(t, c.Case, Protocol().Recognise(append([]byte("noise\xfe\xed"), c.Bytes()...)), isAnswer)
		}
	}
}
