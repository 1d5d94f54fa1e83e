package wire

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestARefusalStandsOnlyIfTheValueIsUnchanged(t *testing.T) {
	refusal, silence := point.Errorf(point.CodeRejected, "no").WithDeviceCode(7), point.Errorf(point.CodeTimeout, "silence")
	for _, c := range []struct {
		failure, readError error
		held               int64
		want               string
	}{
		{refusal, nil, 1, `"rejected" false null`},
		{refusal, nil, 2, `"mismatch" true 2`},
		{refusal, silence, 1, `"timeout" false null`},
		{refusal, refusal, 1, `"timeout" false null`},
		{refusal, io.EOF, 1, `"" false null`},
		{silence, nil, 2, `"timeout" false null`},
	} {
		outcome, err := AfterRefusal(c.failure, point.Int(1), func() (point.Value, error) { return point.Int(c.held), c.readError })
		testkit.Equal(t, fmt.Sprint(c), fmt.Sprintf("%q %t %s", point.CodeOf(err), outcome.ReadBack, outcome.Value.AppendJSON(nil)), c.want)
	}
}

func TestAValueThatWasNotKnownIsNotSaidToHaveChanged(t *testing.T) {
	_, err := AfterRefusal(point.Errorf(point.CodeRejected, "no"), point.Null(), func() (point.Value, error) { return point.Int(1), nil })
	testkit.Equal(t, "code", point.CodeOf(err), point.CodeMismatch)
	testkit.Equal(t, "the message says that it is not known", strings.Contains(err.Error(), "not known"), true)
}
