package admin_test

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"crosspatch/internal/testenv"
)

var update = flag.Bool("update", false, "add new routes and fields to api/http.txt")

// The tests of openapi.yaml hold it equal to what is served.
func TestPromisedRoutes(t *testing.T) {
	doc := description(t)
	var lines []string
	for path, item := range doc.Paths.Map() {
		for method, operation := range item.Operations() {
			lines = append(lines, path+" "+method)
			for _, parameter := range slices.Concat(item.Parameters, operation.Parameters) {
				if parameter.Value.In == "query" {
					lines = append(lines, fmt.Sprintf("%s %s ?%s", path, method, parameter.Value.Name))
				}
			}
		}
	}
	for name, schema := range doc.Components.Schemas {
		for field, property := range schema.Value.Properties {
			lines = append(lines, fmt.Sprintf("%s.%s %s", name, field, strings.Join(property.Value.Type.Slice(), " or ")))
		}
	}
	testenv.Promised(t, "http.txt", lines, *update)
}
