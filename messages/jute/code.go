package jute

import "strconv"

// Code is the outcome of a request. Clients fail on a code they do not know, so
// the list is closed.
type Code int32

// The codes.
const (
	OK                       Code = 0
	SystemError              Code = -1
	RuntimeInconsistency     Code = -2
	DataInconsistency        Code = -3
	ConnectionLoss           Code = -4
	MarshallingError         Code = -5
	Unimplemented            Code = -6
	OperationTimeout         Code = -7
	BadArguments             Code = -8
	UnknownSession           Code = -12
	NewConfigNoQuorum        Code = -13
	ReconfigInProgress       Code = -14
	APIError                 Code = -100
	NoNode                   Code = -101
	NoAuth                   Code = -102
	BadVersion               Code = -103
	NoChildrenForEphemerals  Code = -108
	NodeExists               Code = -110
	NotEmpty                 Code = -111
	SessionExpired           Code = -112
	InvalidCallback          Code = -113
	InvalidACL               Code = -114
	AuthFailed               Code = -115
	SessionMoved             Code = -118
	NotReadOnly              Code = -119
	EphemeralOnLocalSession  Code = -120
	NoWatcher                Code = -121
	RequestTimeout           Code = -122
	ReconfigDisabled         Code = -123
	SessionClosedRequireAuth Code = -124
	QuotaExceeded            Code = -125
	Throttled                Code = -127
)

var codeTexts = map[Code]struct{ name, meaning string }{
	OK:                       {"OK", "ok"},
	SystemError:              {"SystemError", "system error"},
	RuntimeInconsistency:     {"RuntimeInconsistency", "runtime inconsistency"},
	DataInconsistency:        {"DataInconsistency", "data inconsistency"},
	ConnectionLoss:           {"ConnectionLoss", "connection lost"},
	MarshallingError:         {"MarshallingError", "malformed message"},
	Unimplemented:            {"Unimplemented", "operation not supported by the server"},
	OperationTimeout:         {"OperationTimeout", "operation timed out"},
	BadArguments:             {"BadArguments", "bad arguments"},
	UnknownSession:           {"UnknownSession", "unknown session"},
	NewConfigNoQuorum:        {"NewConfigNoQuorum", "the new membership has no quorum in sync"},
	ReconfigInProgress:       {"ReconfigInProgress", "another reconfig is in progress"},
	APIError:                 {"APIError", "API error"},
	NoNode:                   {"NoNode", "node does not exist"},
	NoAuth:                   {"NoAuth", "permission denied"},
	BadVersion:               {"BadVersion", "version does not match"},
	NoChildrenForEphemerals:  {"NoChildrenForEphemerals", "an ephemeral node cannot have children"},
	NodeExists:               {"NodeExists", "node already exists"},
	NotEmpty:                 {"NotEmpty", "node has children"},
	SessionExpired:           {"SessionExpired", "session expired"},
	InvalidCallback:          {"InvalidCallback", "invalid callback"},
	InvalidACL:               {"InvalidACL", "invalid ACL"},
	AuthFailed:               {"AuthFailed", "authentication failed"},
	SessionMoved:             {"SessionMoved", "session moved to another server"},
	NotReadOnly:              {"NotReadOnly", "the server is read-only"},
	EphemeralOnLocalSession:  {"EphemeralOnLocalSession", "a local session cannot own an ephemeral node"},
	NoWatcher:                {"NoWatcher", "no such watch"},
	RequestTimeout:           {"RequestTimeout", "request timed out"},
	ReconfigDisabled:         {"ReconfigDisabled", "reconfig is disabled"},
	SessionClosedRequireAuth: {"SessionClosedRequireAuth", "the server requires authentication"},
	QuotaExceeded:            {"QuotaExceeded", "quota exceeded"},
	Throttled:                {"Throttled", "throttled by the server"},
}

// String gives the name that ZooKeeper uses, such as NoNode.
func (c Code) String() string {
	if text, ok := codeTexts[c]; ok {
		return text.name
	}
	return "code " + strconv.Itoa(int(c))
}

// Error says what the code means.
func (c Code) Error() string {
	if text, ok := codeTexts[c]; ok {
		return text.meaning
	}
	return "error " + c.String()
}
