package revocation

import (
	"bytes"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"sync"
	"time"
)

const (
	// askAgainAfter is how long an answer is used before a newer one is sought, as in Java.
	askAgainAfter = 30 * time.Second
	// retryAfter is that time while there is no answer to use.
	retryAfter = time.Second
	// fetchTimeout bounds a fetch. One that only renews a current answer gets
	// renewTimeout, so that a server that hangs hardly delays an election.
	fetchTimeout = 5 * time.Second
	renewTimeout = time.Second

	maxAnswerBytes = 32 << 20
	maxEntries     = 16 << 10
)

// answer is what an issuer has signed.
type answer struct {
	issued, expiry time.Time
	judge          func(*x509.Certificate) error
}

func (a *answer) isCurrent(now time.Time) bool {
	return a != nil && a.issued.Sub(now) < maxSkew && now.Sub(a.expiry) < maxSkew
}

// source is a place to get an answer from.
type source struct {
	url string
	// key tells apart what may be fetched from one url.
	key   string
	fetch func(context.Context) (*answer, error)
}

type cache struct {
	now     func() time.Time
	mu      sync.Mutex
	entries map[string]*entry
}

// entry is locked during a fetch, so that handshakes which need it share one.
type entry struct {
	sync.Mutex
	answer *answer
	err    error
	next   time.Time
}

// get keeps to a current answer while its source is down, or gives an older one.
func (c *cache) get(s source) (*answer, error) {
	e := c.entry(s.url + " " + s.key)
	e.Lock()
	defer e.Unlock()
	if !c.now().Before(e.next) {
		c.renew(e, s)
	}
	switch {
	case e.answer.isCurrent(c.now()):
		return e.answer, nil
	case e.err != nil:
		return nil, e.err
	}
	return nil, fmt.Errorf("its answer holds only from %v to %v", e.answer.issued, e.answer.expiry)
}

func (c *cache) renew(e *entry, s source) {
	timeout, current := fetchTimeout, e.answer.isCurrent(c.now())
	// A large list may need the longer time, and gets it after one failure.
	if current && e.err == nil {
		timeout = renewTimeout
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	fresh, err := s.fetch(ctx)
	if e.err = err; err == nil && (!current || fresh.isCurrent(c.now()) && !fresh.issued.Before(e.answer.issued)) {
		e.answer = fresh
	}
	if e.next = c.now().Add(retryAfter); e.answer.isCurrent(c.now()) {
		e.next = c.now().Add(askAgainAfter)
	}
}

func (c *cache) entry(key string) *entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.entries[key] == nil {
		if len(c.entries) == maxEntries {
			clear(c.entries)
		}
		c.entries[key] = new(entry)
	}
	return c.entries[key]
}

// web keeps no connection, and so no goroutine, between fetches.
var web = &http.Client{Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true}}

// download reads an address, or posts an OCSP question to it.
func download(ctx context.Context, address string, question []byte) ([]byte, error) {
	body, err := open(ctx, address, question)
	if err != nil {
		return nil, err
	}
	defer func() { _ = body.Close() }()
	content, err := io.ReadAll(io.LimitReader(body, maxAnswerBytes+1))
	if len(content) > maxAnswerBytes {
		return nil, fmt.Errorf("its answer is over %d MiB", maxAnswerBytes>>20)
	}
	return content, err
}

func open(ctx context.Context, address string, question []byte) (io.ReadCloser, error) {
	switch parsed, err := url.Parse(address); {
	case err != nil:
		return nil, err
	case parsed.Scheme == "file":
		return os.Open(parsed.Path)
	case parsed.Scheme != "http" && parsed.Scheme != "https":
		return nil, errors.New("only http, https and file addresses can be read")
	}
	method := http.MethodGet
	if question != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, address, bytes.NewReader(question))
	if err != nil {
		return nil, err
	}
	if question != nil {
		request.Header.Set("Content-Type", "application/ocsp-request")
	}
	response, err := web.Do(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		return nil, errors.Join(fmt.Errorf("HTTP status %d", response.StatusCode), response.Body.Close())
	}
	return response.Body, nil
}
