package web

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"edgebridge/config"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// Tests do not listen beyond loopback, so the guard is asked directly.
func TestOffLoopbackEverythingGuardedNeedsTheToken(t *testing.T) {
	for _, c := range []struct {
		token   point.Secret
		offered string
		want    int
	}{{"", "", http.StatusForbidden}, {"right", "", http.StatusUnauthorized}, {"right", "wrong", http.StatusUnauthorized}, {"right", "right", http.StatusOK}} {
		s := &Server{options: Options{Config: config.HTTP{Token: c.token}}}
		request, response := httptest.NewRequest(http.MethodGet, "http://localhost/", nil), httptest.NewRecorder()
		request.SetBasicAuth("anybody", c.offered)
		s.guard(s.pageRoutes()).ServeHTTP(response, request)
		testkit.Equal(t, "status with "+c.offered, response.Code, c.want)
	}
}

func TestBehindAProxyTheTokenIsNeeded(t *testing.T) {
	s := &Server{onLoopback: true, options: Options{Config: config.HTTP{Token: "right"}}}
	status := func(path, header, token string) int {
		request, response := httptest.NewRequest(http.MethodGet, "http://127.0.0.1"+path, nil), httptest.NewRecorder()
		request.Header.Set(header, "192.0.2.7")
		request.SetBasicAuth("anybody", token)
		s.guard(s.pageRoutes()).ServeHTTP(response, request)
		return response.Code
	}
	testkit.Equal(t, "without a proxy", status("/", "X-Other", ""), http.StatusOK)
	for _, header := range []string{"X-Forwarded-For", "Forwarded", "X-Real-IP", "Via"} {
		for _, path := range []string{"/", "/api/status", "/api/devices/d/points", "/api/devices/d/groups", "/api/devices/d/events", "/api/devices/d/trace"} {
			testkit.Equal(t, header+" on "+path, status(path, header, ""), http.StatusUnauthorized)
		}
		testkit.Equal(t, header+" with the token", status("/", header, "right"), http.StatusOK)
	}
}
