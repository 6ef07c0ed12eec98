package admin

import (
	"embed"
	"html/template"
	"net/http"
	"net/url"
)

//go:embed openapi.yaml console/*.html console/*.css console/*.js console/*.svg
var files embed.FS

var consolePage = template.Must(template.ParseFS(files, "console/index.html"))

// consolePolicy lets the page run only its own scripts, and lets none of them turn text into markup.
// It ends with the sources of images.
const consolePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; base-uri 'none'; " +
	"form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'; img-src 'self'"

func (s *Server) consoleRoutes() []route {
	return []route{
		{"GET /{$}", visitor, s.servePage},
		{"GET /console/{file}", reader, serveConsoleFile},
	}
}

func (s *Server) servePage(w http.ResponseWriter, _ *http.Request) error {
	tiles, policy := s.gateway.Config().Admin.MapTiles, consolePolicy
	if server, err := url.Parse(tiles); err == nil && server.Host != "" {
		policy += " " + server.Scheme + "://" + server.Host
	}
	w.Header().Set("Content-Security-Policy", policy)
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_ = consolePage.Execute(w, tiles)
	return nil
}

func serveConsoleFile(w http.ResponseWriter, r *http.Request) error {
	http.ServeFileFS(w, r, files, "console/"+r.PathValue("file"))
	return nil
}

func serveDescription(w http.ResponseWriter, r *http.Request) error {
	w.Header().Set("Content-Type", "application/yaml")
	http.ServeFileFS(w, r, files, "openapi.yaml")
	return nil
}
