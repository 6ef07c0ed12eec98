package admin

// EntryOf lets tests see a stored entry in the form of the API.
var EntryOf = entryOf

// Routes gives each route's pattern with the security schemes that it should have in openapi.yaml.
func Routes() map[string]string {
	schemes := map[access]string{anybody: "", reader: "none bearer basic", operator: "bearer"}
	routes := map[string]string{}
	for _, r := range new(Server).routes() {
		routes[r.pattern] = schemes[r.access]
	}
	return routes
}
