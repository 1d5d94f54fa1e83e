package action

import (
	"context"
	"testing"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestTableDeclaresAndRunsItsActions(t *testing.T) {
	echo := Returning(func(_ context.Context, args point.Args) (point.Value, error) { return args["text"], nil })
	table := Table{
		{Name: "echo", Label: "Echo", Args: []point.Arg{Optional(Text("text"))}, Run: echo},
		{Name: "reboot", Category: point.CategoryConfig, Admin: true},
	}
	points := table.Points()
	testkit.Equal(t, "path", points[0].Path, "_device/echo")
	testkit.Equal(t, "default category", points[0].Category, point.CategoryInternal)
	testkit.Equal(t, "optional", points[0].Args[0].Optional, true)
	testkit.Equal(t, "admin and config", points[1].Admin && points[1].Category == point.CategoryConfig, true)

	outcome, err := table.Call(t.Context(), "_device/echo", point.Args{"text": point.String("hi")})
	testkit.Must(t, err)
	testkit.Equal(t, "result", outcome.Value, point.String("hi"))
	_, err = table.Call(t.Context(), "echo", nil)
	testkit.Equal(t, "code for a path outside _device", point.CodeOf(err), point.CodeUnknownPoint)
}
