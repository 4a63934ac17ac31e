package certtest

import (
	"crypto/rand"
	"crypto/x509"
	"math/big"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"
)

// List signs a revocation list that holds for an hour.
func (i *Identity) List(issued time.Time, revoked ...*Identity) []byte {
	template := &x509.RevocationList{Number: big.NewInt(issued.UnixNano()), ThisUpdate: issued, NextUpdate: issued.Add(time.Hour)}
	for _, r := range revoked {
		template.RevokedCertificateEntries = append(template.RevokedCertificateEntries,
			x509.RevocationListEntry{SerialNumber: r.Certificate.SerialNumber, RevocationTime: issued})
	}
	der, err := x509.CreateRevocationList(rand.Reader, template, i.Certificate, i.Key)
	i.check(err)
	return der
}

// Site is a web server on loopback with one document.
type Site struct {
	URL      string
	document atomic.Pointer[[]byte]
	requests atomic.Int32
}

// NewSite runs a site until the test ends. It has no document at first.
func NewSite(t testing.TB) *Site {
	s := new(Site)
	s.Publish(nil)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.requests.Add(1)
		if document := *s.document.Load(); document != nil {
			_, _ = w.Write(document)
		} else {
			http.NotFound(w, r)
		}
	}))
	t.Cleanup(server.Close)
	s.URL = server.URL
	return s
}

// Publish replaces the document. Nil takes it away.
func (s *Site) Publish(document []byte) { s.document.Store(&document) }

// Requests counts those so far.
func (s *Site) Requests() int { return int(s.requests.Load()) }
