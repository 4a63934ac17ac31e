// Package expect has the assertions and waits that all of Troupe's tests share.
// It imports nothing of Troupe's, so any test can use it. It is not for use
// outside Troupe.
package expect

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"testing"
	"time"
)

// Patience bounds every wait. It only turns a hang into a failure, so it is far
// longer than a busy machine needs.
const Patience = time.Minute

const pollInterval = 2 * time.Millisecond

// OK fails the test on an error.
func OK(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Is fails the test unless err matches every target.
func Is(t testing.TB, err error, targets ...error) {
	t.Helper()
	for _, target := range targets {
		if !errors.Is(err, target) {
			t.Fatalf("got the error %q, want one that matches %q", fmt.Sprint(err), target)
		}
	}
}

// Equal fails the test unless got and want are deeply equal.
func Equal[T any](t testing.TB, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

// Context ends with the test, or when Patience has run out. Unlike t.Context,
// it can be made and used in a cleanup.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	t.Cleanup(cancel)
	return ctx
}

// Eventually waits until holds returns true.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !holds(); time.Sleep(pollInterval) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// Receive waits for a channel's next value, or for it to be closed.
func Receive[T any](t testing.TB, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(Patience):
		t.Fatal("gave up waiting for a channel")
	}
	return value
}
