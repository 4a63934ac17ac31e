package logqueue

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio/metrics"
)

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestAStalledReaderCostsOnlyWhatFindsNoRoom(t *testing.T) {
	const size, surplus = 1024, 10
	var got bytes.Buffer
	var reported Dropped
	resume, counted := make(chan struct{}), droppedLines[Audit].Value(metrics.Process)
	q := New(writerFunc(func(p []byte) (int, error) {
		<-resume
		return got.Write(p)
	}), func(d Dropped) { reported = Dropped{reported[0] + d[0], reported[1] + d[1]} })
	var want strings.Builder
	for kind := range kinds {
		for i := range room[kind]/size + surplus + int(kind) {
			text := fmt.Sprintf("%d%01022d\n", kind, i)
			if _, _ = io.WriteString(q.Writer(kind), text); i < room[kind]/size {
				want.WriteString(text)
			}
		}
	}
	close(resume)
	q.Close(expect.Patience)
	if got.String() != want.String() {
		t.Errorf("%d bytes came, where the first %d should have, in order", got.Len(), want.Len())
	}
	expect.Equal(t, reported, Dropped{surplus, surplus + 1})
	expect.Equal(t, droppedLines[Audit].Value(metrics.Process)-counted, surplus+1)
}

func TestAReaderThatComesBackHearsWhatItMissed(t *testing.T) {
	results, reports := make(chan error), make(chan Dropped, 1)
	q := New(writerFunc(func(p []byte) (int, error) { return len(p), <-results }), func(d Dropped) { reports <- d })
	defer q.Close(expect.Patience)
	for _, result := range []error{errors.New("broken pipe"), errors.New("broken pipe"), nil} {
		_, _ = io.WriteString(q.Writer(Ordinary), "a line\n")
		results <- result
	}
	expect.Equal(t, expect.Receive(t, reports), Dropped{Ordinary: 2})
}
