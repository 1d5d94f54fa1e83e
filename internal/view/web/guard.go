package web

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"slices"
	"strings"
)

// hasToken reports whether the request carries the token: as a bearer token, or,
// from a browser's own prompt, as the password of any user.
func (s *Server) hasToken(r *http.Request) bool {
	offered, isBearer := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
	if !isBearer {
		_, offered, _ = r.BasicAuth()
	}
	token := s.options.Config.Token
	got, wanted := sha256.Sum256([]byte(offered)), sha256.Sum256([]byte(token.Reveal()))
	return token != "" && subtle.ConstantTimeCompare(got[:], wanted[:]) == 1
}

// namesLoopback is false for a page from elsewhere that has pointed its own name
// at this machine (DNS rebinding), since the browser then sends that name.
func namesLoopback(hostHeader string) bool {
	host, _, err := net.SplitHostPort(hostHeader)
	if err != nil {
		host = strings.Trim(hostHeader, "[]")
	}
	return strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback()
}

// proxyHeaders are those by which a reverse proxy says that it speaks for somebody else.
var proxyHeaders = []string{"Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Real-Ip", "Via"}

// isLocal reports whether a request may read without the token. If there is no
// token, a proxy is left to do its own checks.
func (s *Server) isLocal(r *http.Request) bool {
	proxied := slices.ContainsFunc(proxyHeaders, func(name string) bool { return len(r.Header.Values(name)) > 0 })
	return s.onLoopback && namesLoopback(r.Host) && (!proxied || s.options.Config.Token == "")
}

// guard protects everything but metrics and health.
func (s *Server) guard(next http.Handler) http.Handler {
	// A browser repeats a password from its prompt on requests that other sites cause.
	next = http.NewCrossOriginProtection().Handler(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Cache-Control", "no-store")
		switch {
		case s.isLocal(r) || s.hasToken(r):
			next.ServeHTTP(w, r)
		case s.options.Config.Token == "":
			http.Error(w, "Without http.token_file, the status page is served only on a loopback address, as localhost or 127.0.0.1.", http.StatusForbidden)
		default:
			header.Set("WWW-Authenticate", `Basic realm="edgebridge", charset="UTF-8"`)
			http.Error(w, "Give the token from http.token_file as the password, with any user name.", http.StatusUnauthorized)
		}
	})
}
