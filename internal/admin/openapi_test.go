package admin_test

import (
	"cmp"
	"encoding/json"
	"io"
	"maps"
	"mime"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	gocmp "github.com/google/go-cmp/cmp"

	"crosspatch/internal/admin"
	"crosspatch/internal/gateway"
	"crosspatch/internal/store"
	"crosspatch/internal/trace"
	"crosspatch/iwf"
)

// description is the OpenAPI file, made strict: a field that it does not name is an error.
func description(t *testing.T) *openapi3.T {
	t.Helper()
	doc, err := openapi3.NewLoader().LoadFromFile("openapi.yaml")
	if err == nil {
		err = doc.Validate(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	for _, schema := range doc.Components.Schemas {
		schema.Value.AdditionalProperties.Has = new(false)
	}
	return doc
}

func TestOpenAPIHasEveryRouteWithItsSecurity(t *testing.T) {
	doc := description(t)
	described := map[string]string{}
	for path, item := range doc.Paths.Map() {
		for method, operation := range item.Operations() {
			var schemes []string
			for _, requirement := range *cmp.Or(operation.Security, &doc.Security) {
				schemes = append(schemes, cmp.Or(strings.Join(slices.Sorted(maps.Keys(requirement)), "+"), "none"))
			}
			described[method+" "+path] = strings.Join(schemes, " ")
		}
	}
	if diff := gocmp.Diff(admin.Routes(), described); diff != "" {
		t.Errorf("the routes (-) and openapi.yaml (+) differ:\n%s", diff)
	}
}

func TestOpenAPIHasEveryField(t *testing.T) {
	schemas := description(t).Components.Schemas
	everyField := admin.EntryOf(store.Entry{
		Call: "c", Group: "g", User: "u", Name: "n", Channel: "c", Unit: 1, By: "b", Detail: "d",
		Latitude: new(1.0), Longitude: new(1.0), Duration: 1500 * time.Microsecond,
	})
	if everyField.DurationMS != 1.5 {
		t.Errorf("1.5 ms is given as %v", everyField.DurationMS)
	}
	for name, value := range map[string]any{
		"Status": admin.Status{}, "Group": iwf.GroupView{}, "Incident": iwf.IncidentView{}, "Entry": everyField,
		"PrivateCall": iwf.PrivateCallView{}, "Channel": gateway.ChannelView{}, "Peer": gateway.PeerView{},
		"Call": trace.Call{}, "Step": trace.Step{},
	} {
		var fields map[string]any
		data, _ := json.Marshal(value)
		if err := json.Unmarshal(data, &fields); err != nil {
			t.Fatal(err)
		}
		described := slices.Sorted(maps.Keys(schemas[name].Value.Properties))
		if diff := gocmp.Diff(slices.Sorted(maps.Keys(fields)), described); diff != "" {
			t.Errorf("%s in Go (-) and in openapi.yaml (+):\n%s", name, diff)
		}
	}
}

func TestRealAnswersFitOpenAPI(t *testing.T) {
	t.Parallel()
	doc, s := description(t), newSite(t, withToken)
	fits := func(what string, schema *openapi3.SchemaRef, data []byte) {
		var value any
		s.must(json.Unmarshal(data, &value))
		if err := schema.Value.VisitJSON(value); err != nil {
			t.Errorf("%s: %v", what, err)
		}
	}
	events := s.events()
	s.alarm(engine, fire)
	s.emergencyCall()
	awaited := map[string]string{"status": "Status", "group": "Group", "note": "Entry"}
	for event, data := range events {
		if name := awaited[event]; name != "" && strings.Contains(data, "51.503") {
			fits("event "+event, doc.Components.Schemas[name], []byte(data))
			delete(awaited, event)
		}
		if len(awaited) == 0 {
			break
		}
	}

	call := get[[]trace.Call](s, "/api/v1/calls")[0].ID
	fill := strings.NewReplacer("{name}/test", "rescue/test", "{name}", "fire", "{id}", call)
	bodies := map[string]string{"/api/v1/groups/{name}/cancel": `{"emergency": true}`}
	// GET sorts before POST, so the questions find the emergency open.
	for _, pattern := range slices.Sorted(maps.Keys(admin.Routes())) {
		method, path, _ := strings.Cut(pattern, " ")
		responses := doc.Paths.Value(path).GetOperation(method).Responses
		got := s.open(method, fill.Replace(path), bodies[path], "Authorization", "Bearer "+token)
		described := responses.Status(got.status)
		if described == nil {
			t.Errorf("%s gave %d", pattern, got.status)
			continue
		}
		contentType, _, _ := mime.ParseMediaType(got.header.Get("Content-Type"))
		switch content := described.Value.Content; {
		case len(content) > 0 && content[contentType] == nil, len(content) == 0 && contentType != "":
			t.Errorf("%s gave %q", pattern, contentType)
		case contentType == "application/json":
			data, err := io.ReadAll(got.body)
			s.must(err)
			fits(pattern, content[contentType].Schema, data)
		}
		if strings.HasPrefix(path, "/api/") {
			refusal := s.expect(http.StatusForbidden, method, fill.Replace(path), "", "Origin", "http://evil.example")
			fits(pattern, responses.Default().Value.Content["application/json"].Schema, []byte(refusal))
		}
	}
}

func TestMistakenRequestsGetTheDescribedError(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	wantText(t, s.expect(404, "GET", "/api/v1/group/fire", ""), `{"error":"no such route`, "/api/v1/openapi.yaml")
	wantText(t, s.expect(405, "GET", "/api/v1/groups/fire/cancel", ""), `{"error":"this route takes POST"}`)
	wantText(t, s.expect(405, "POST", "/api/v1/groups", ""), `{"error":"this route takes GET"}`)
	wantText(t, s.expect(400, "GET", "/api/v1/journal?grup=fire", ""), "grup", "use q, group,")
}
