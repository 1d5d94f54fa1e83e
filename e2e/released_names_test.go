package e2e

import (
	"flag"
	"fmt"
	"go/importer"
	gotoken "go/token"
	"go/types"
	"io"
	"maps"
	"net/http"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"edgebridge/adapters"
	"edgebridge/config"
	"edgebridge/internal/testkit"
)

var release = flag.Bool("release", false, "add today's names to the list of released ones")

const releasedNames = "testdata/released/names.txt"

func TestReleasedNamesStay(t *testing.T) {
	t.Parallel()
	released := strings.Split(strings.TrimSpace(readFile(t, releasedNames)), "\n")
	today := slices.Concat(goNames(t), commandFlags(t), configurationKeys(), servedNames(t, released))
	for _, name := range released {
		if !slices.Contains(today, name) {
			t.Errorf("released, but gone or changed: %s", name)
		}
	}
	if *release {
		all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(released, today))))
		testkit.Must(t, os.WriteFile(releasedNames, []byte(strings.Join(all, "\n")+"\n"), 0o600))
	}
}

// goNames lists all that other modules can import, with its type.
func goNames(t *testing.T) (names []string) {
	exports := map[string]string{}
	for line := range strings.Lines(succeeds(t, nil, "go", "list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}", "edgebridge/adapters/...", "edgebridge/bridge/...", "edgebridge/config/...", "edgebridge/point/...", "edgebridge/topics/...")) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		exports[path] = file
	}
	compiled := importer.ForCompiler(gotoken.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	for path := range exports {
		if !strings.HasPrefix(path, "edgebridge/") || strings.Contains(path, "/internal/") {
			continue
		}
		imported, err := compiled.Import(path)
		testkit.Must(t, err)
		for _, name := range imported.Scope().Names() {
			if object := imported.Scope().Lookup(name); object.Exported() {
				for _, rest := range describeObject(object) {
					names = append(names, "go "+strings.TrimPrefix(path, "edgebridge/")+"."+name+rest)
				}
			}
		}
	}
	return names
}

// typeText leaves out the names of parameters, which callers do not see.
func typeText(of types.Type) string {
	signature, isFunc := of.(*types.Signature)
	if !isFunc {
		return types.TypeString(of, (*types.Package).Name)
	}
	list := func(tuple *types.Tuple) string {
		var parts []string
		for variable := range tuple.Variables() {
			parts = append(parts, typeText(variable.Type()))
		}
		return strings.Join(parts, ", ")
	}
	dots := map[bool]string{true: "..."}[signature.Variadic()]
	return fmt.Sprintf("func(%s%s) (%s)", list(signature.Params()), dots, list(signature.Results()))
}

func describeObject(object types.Object) (lines []string) {
	switch object := object.(type) {
	case *types.Const:
		return []string{" " + typeText(object.Type()) + " = " + object.Val().ExactString()}
	case *types.TypeName:
	default:
		return []string{" " + typeText(object.Type())}
	}
	switch under := object.Type().Underlying().(type) {
	case *types.Interface: // one line, because a new method would break those who implement it
		for method := range under.Methods() {
			lines = append(lines, method.Name()+" "+typeText(method.Type()))
		}
		return []string{" interface{" + strings.Join(lines, "; ") + "}"}
	case *types.Struct:
		lines = append(lines, " struct")
		if types.Comparable(under) {
			lines = append(lines, " is comparable")
		}
		for field := range under.Fields() {
			if field.Exported() {
				lines = append(lines, "."+field.Name()+" "+typeText(field.Type()))
			}
		}
	default:
		lines = append(lines, " "+typeText(under))
	}
	for method := range types.NewMethodSet(types.NewPointer(object.Type())).Methods() {
		if method.Obj().Exported() {
			lines = append(lines, "."+method.Obj().Name()+" "+typeText(method.Type()))
		}
	}
	return lines
}

func commandFlags(t *testing.T) (names []string) {
	help := succeeds(t, nil, binary, "--help")
	_, listed, _ := strings.Cut(help, "Available Commands:")
	for _, command := range regexp.MustCompile(`(?m)^  ([a-z]+) `).FindAllStringSubmatch(listed+"\n  man ", -1) {
		for _, found := range regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w-]+)`).FindAllStringSubmatch(succeeds(t, nil, binary, command[1], "--help"), -1) {
			for _, spelling := range slices.DeleteFunc(found[1:], func(s string) bool { return s == "" }) {
				names = append(names, "flag "+command[1]+" "+spelling)
			}
		}
	}
	return names
}

func configurationKeys() []string {
	names := keysBelow("key ", reflect.TypeFor[config.Config]())
	for _, protocol := range adapters.Protocols() {
		names = append(names, keysBelow("option "+protocol.Name+" ", reflect.TypeOf(protocol.NewOptions()))...)
	}
	return names
}

func keysBelow(prefix string, of reflect.Type) (names []string) {
	switch of.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Map:
		return keysBelow(prefix, of.Elem())
	case reflect.Struct:
		for field := range of.Fields() {
			if key, _, _ := strings.Cut(field.Tag.Get("yaml"), ","); key != "" {
				names = append(append(names, prefix+key), keysBelow(prefix+key+".", field.Type)...)
				for word := range strings.FieldsFuncSeq(field.Tag.Get("oneof"), func(r rune) bool { return r == ',' }) {
					names = append(names, prefix+key+": "+word)
				}
			}
		}
	}
	return names
}

// servedNames lists the metrics with their types and labels, and those routes that answer.
func servedNames(t *testing.T, released []string) []string {
	g := startGateway(t, fmt.Sprintf("broker: {listen: %q}\nmetrics: {points: true}\nsparkplug: {enabled: true, group: g}\nhttp: {token: %s}\n%s", testkit.FreeAddress(t), token, solarEntry(t)))
	g.waitMetric("point_value", func(float64) bool { return true })
	g.waitMetric("mqtt_connected", is(1))
	found := map[string]bool{}
	for _, name := range released {
		if route, isRoute := strings.CutPrefix(name, "route "); isRoute {
			method, path, _ := strings.Cut(strings.ReplaceAll(route, "{device}", "solar"), " ")
			request, err := http.NewRequestWithContext(t.Context(), method, "http://"+g.http+path, nil)
			testkit.Must(t, err)
			request.Header.Set("Authorization", "Bearer "+token)
			response, err := http.DefaultClient.Do(request)
			testkit.Must(t, err)
			if response.Body.Close(); response.StatusCode == http.StatusOK {
				found[name] = true
			}
		}
	}
	_, page, err := httpGet("http://" + g.http + "/metrics")
	testkit.Must(t, err)
	// The values of these labels are fixed words, on which alerts rely.
	page = regexp.MustCompile(`\b(device|protocol|point|unit|version|le|result)="[^"]*"`).ReplaceAllString(page, "$1")
	for _, series := range regexp.MustCompile(`(?m)^(?:# TYPE (edgebridge_\w+ \w+)|(edgebridge_\w+(?:\{.*\})?) )`).FindAllStringSubmatch(page, -1) {
		found["metric "+series[1]+series[2]] = true
	}
	return slices.Collect(maps.Keys(found))
}
