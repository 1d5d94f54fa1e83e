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
