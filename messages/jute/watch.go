package jute

import (
	"strconv"

	"github.com/troupe-zk/troupe/messages/zab"
)

// EventType says what happened to a watched node.
type EventType int32

// The events that servers send.
const (
	EventCreated EventType = 1 + iota
	EventDeleted
	EventDataChanged
	EventChildrenChanged
)

// String gives the name that ZooKeeper uses.
func (t EventType) String() string {
	if t < EventCreated || t > EventChildrenChanged {
		return "event " + strconv.Itoa(int(t))
	}
	return [...]string{"NodeCreated", "NodeDeleted", "NodeDataChanged", "NodeChildrenChanged"}[t-EventCreated]
}

// WatcherType picks the watches that checkWatches and removeWatches are about.
type WatcherType int32

// The watcher types.
const (
	WatcherChildren WatcherType = 1 + iota
	WatcherData
	WatcherAny
	WatcherPersistent
	WatcherRecursive
)

// Valid reports whether t is one of the types.
func (t WatcherType) Valid() bool { return t >= WatcherChildren && t <= WatcherRecursive }

// AddWatchMode is the kind of lasting watch that addWatch sets.
type AddWatchMode int32

// The modes of addWatch.
const (
	AddWatchPersistent AddWatchMode = iota
	AddWatchRecursive
)

// Valid reports whether m is one of the modes.
func (m AddWatchMode) Valid() bool { return m == AddWatchPersistent || m == AddWatchRecursive }

// stateConnected is the only session state that an event carries on the wire.
const stateConnected = 3

// Event is the body of a reply whose xid is XidEvent.
type Event struct {
	Type EventType
	Path string
}

// Encode appends m.
func (m *Event) Encode(w *Writer) {
	w.Int32(int32(m.Type))
	w.Int32(stateConnected)
	w.String(m.Path)
}

// Decode reads m.
func (m *Event) Decode(r *Reader) {
	m.Type = EventType(r.Int32())
	r.Int32()
	m.Path = r.Text()
}

// Event appends the whole frame of an event that the transaction zxid caused.
func (w *Writer) Event(zxid zab.Zxid, event Event) {
	start := w.BeginReply(XidEvent, zxid, OK)
	event.Encode(w)
	w.EndFrame(start)
}

// WatchesRequest is the body of checkWatches and removeWatches.
type WatchesRequest struct {
	Path string
	Type WatcherType
}

// Encode appends m.
func (m *WatchesRequest) Encode(w *Writer) {
	w.String(m.Path)
	w.Int32(int32(m.Type))
}

// Decode reads m.
func (m *WatchesRequest) Decode(r *Reader) {
	m.Path = r.Path()
	m.Type = WatcherType(r.Int32())
}

// AddWatchRequest is the body of addWatch.
type AddWatchRequest struct {
	Path string
	Mode AddWatchMode
}

// Encode appends m.
func (m *AddWatchRequest) Encode(w *Writer) {
	w.String(m.Path)
	w.Int32(int32(m.Mode))
}

// Decode reads m.
func (m *AddWatchRequest) Decode(r *Reader) {
	m.Path = r.Path()
	m.Mode = AddWatchMode(r.Int32())
}

// SetWatchesRequest is the body of setWatches.
type SetWatchesRequest struct {
	// RelativeZxid is the last zxid that the client saw.
	RelativeZxid zab.Zxid
	Data         []string
	Exist        []string
	Child        []string
}

// Encode appends m.
func (m *SetWatchesRequest) Encode(w *Writer) {
	w.Zxid(m.RelativeZxid)
	w.Strings(m.Data)
	w.Strings(m.Exist)
	w.Strings(m.Child)
}

// Decode reads m.
func (m *SetWatchesRequest) Decode(r *Reader) {
	m.RelativeZxid = r.Zxid()
	m.Data = r.Strings()
	m.Exist = r.Strings()
	m.Child = r.Strings()
}

// SetWatches2Request is the body of setWatches2.
type SetWatches2Request struct {
	SetWatchesRequest
	Persistent []string
	Recursive  []string
}

// Encode appends m.
func (m *SetWatches2Request) Encode(w *Writer) {
	m.SetWatchesRequest.Encode(w)
	w.Strings(m.Persistent)
	w.Strings(m.Recursive)
}

// Decode reads m.
func (m *SetWatches2Request) Decode(r *Reader) {
	m.SetWatchesRequest.Decode(r)
	m.Persistent = r.Strings()
	m.Recursive = r.Strings()
}
