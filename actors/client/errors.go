package client

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/troupe-zk/troupe/messages/jute"
)

// The server's refusals, for [errors.Is]. After any of them nothing has changed.
var (
	ErrNoNode             error = jute.NoNode
	ErrNodeExists         error = jute.NodeExists
	ErrNotEmpty           error = jute.NotEmpty
	ErrBadVersion         error = jute.BadVersion
	ErrNoAuth             error = jute.NoAuth
	ErrInvalidACL         error = jute.InvalidACL
	ErrBadArguments       error = jute.BadArguments
	ErrEphemeralParent    error = jute.NoChildrenForEphemerals
	ErrLocalSession       error = jute.EphemeralOnLocalSession
	ErrQuotaExceeded      error = jute.QuotaExceeded
	ErrThrottled          error = jute.Throttled
	ErrReadOnly           error = jute.NotReadOnly
	ErrUnimplemented      error = jute.Unimplemented
	ErrNoWatch            error = jute.NoWatcher
	ErrAuthFailed         error = jute.AuthFailed
	ErrAuthRequired       error = jute.SessionClosedRequireAuth
	ErrReconfigDisabled   error = jute.ReconfigDisabled
	ErrReconfigInProgress error = jute.ReconfigInProgress
	ErrNewConfigNoQuorum  error = jute.NewConfigNoQuorum
)

var (
	// ErrOutcomeUnknown marks a write that was sent and not answered, so it may
	// or may not take effect. The same error also matches the reason, such as
	// [ErrConnectionLost] or [context.DeadlineExceeded].
	ErrOutcomeUnknown = errors.New("the write may or may not have been applied")
	// ErrConnectionLost says that the connection broke under a call, or that no
	// server has answered for a session timeout. The session may well be alive.
	ErrConnectionLost error = jute.ConnectionLoss
	// ErrSessionExpired says that the ensemble has ended the session and deleted
	// its ephemeral nodes. The Client is of no more use.
	ErrSessionExpired error = jute.SessionExpired
	// ErrClosed says that [Client.Close] was called.
	ErrClosed = errors.New("the client is closed")
	// ErrTooLarge says that a request or reply is beyond [WithSizeLimits].
	ErrTooLarge = errors.New("message too large")
	// ErrWatchEnded is what [Watch.Next] returns for a watch that was cancelled,
	// or that has already given its only event.
	ErrWatchEnded = errors.New("the watch has ended")
)

// Error is a failed call. Test for its cause with [errors.Is].
type Error struct {
	Op string
	// Path is empty if the call was not about one node.
	Path string
	Err  error
}

func (e *Error) Error() string {
	path := e.Path
	if quoted := strconv.Quote(path); quoted[1:len(quoted)-1] != path {
		path = quoted
	}
	return strings.TrimSuffix(e.Op+" "+path, " ") + ": " + e.Err.Error()
}

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.Err }

// MultiError names the operation for which a [Client.Multi] was refused.
type MultiError struct {
	// Index counts from 0.
	Index int
	Err   error
}

func (e *MultiError) Error() string {
	return fmt.Sprintf("multi, operation %d: %v", e.Index, e.Err)
}

// Unwrap returns that operation's error.
func (e *MultiError) Unwrap() error { return e.Err }

func failure(op, path string, err error) error {
	if err == nil {
		return nil
	}
	return &Error{Op: op, Path: path, Err: err}
}
