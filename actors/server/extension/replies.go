package extension

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
)

var (
	// An error would tell the client that its write did not happen.
	writeNotAnswered = chain.Notable("a processor refused or failed the reply to a write, which has happened")
	// Clients ignore an error in answer to a replay, and would wait for events for ever.
	watchesNotRestored = chain.Notable("a processor failed on its watches, which it must set again")
)

// ticket is what a Passage has to remember of a request until its reply has gone out.
type ticket struct {
	number uint64
	op     jute.OpCode
	// asked is the body that the client sent, if a processor changed it. sent is the
	// one that the server got.
	asked, sent []byte
	wishes      []*wish
	// refused says that the server never got it.
	refused bool

	// header and body are the reply, once wishes have seen it.
	header jute.ReplyHeader
	body   []byte
	hangUp chain.Reason
}

// wish is a processor's for the reply to a request that it passed.
type wish struct {
	by      *interceptor
	request *extend.Request
	paths   []string
}

func newWish(by *interceptor, request *extend.Request) *wish {
	w := &wish{by: by, request: request, paths: make([]string, len(request.Ops))}
	for i := range request.Ops {
		w.paths[i] = request.Ops[i].Path
	}
	return w
}

func (t *ticket) read(frame []byte) {
	r := jute.NewReader(frame[lengthSize:])
	t.header.Decode(r)
	t.body = r.Rest()
}

func (t *ticket) creates() bool { return t.op.IsCreate() || t.op == jute.OpMulti }

func (t *ticket) pathsIn(body []byte) []string {
	p, _ := parse(t.op, body)
	return p.paths()
}

// write appends the reply as the client is to see it, or says why it must not be answered.
func (t *ticket) write(w *jute.Writer, frame []byte) chain.Reason {
	if t.hangUp != (chain.Reason{}) {
		return t.hangUp
	}
	if len(t.wishes) == 0 {
		t.read(frame)
	}
	start := w.BeginReply(t.header.Xid, t.header.Zxid, t.header.Code)
	if t.asked != nil && t.creates() && t.header.Code == jute.OK {
		reply := decodeReply(t.op, t.body)
		asked, sent := t.pathsIn(t.asked), t.pathsIn(t.sent)
		for i := range min(len(reply.results), len(asked), len(sent)) {
			reply.results[i].Path = renamed(reply.results[i].Path, sent[i], asked[i])
		}
		reply.encode(w)
	} else {
		w.Raw(t.body)
	}
	w.EndFrame(start)
	return chain.Reason{}
}

// renamed gives a node that was created as sent, perhaps with a number, its name as asked.
func renamed(created, sent, asked string) string {
	if number, ok := strings.CutPrefix(created, sent); ok {
		return asked + number
	}
	return created
}

// replyBody is the body of a reply that has no error in its header.
type replyBody struct {
	op      jute.OpCode
	results []jute.Result
	acl     []jute.ACL
	// opaque is the body of a reply in which processors see nothing.
	opaque []byte
}

// fieldsOf says what the reply to a single operation holds, in this order.
func fieldsOf(op jute.OpCode) (path, data, names, list, stat bool) {
	path, data, list = op.IsCreate(), op == jute.OpGetData, op == jute.OpGetACL
	names = op == jute.OpGetChildren || op == jute.OpGetChildren2
	stat = path && op != jute.OpCreate || data || list ||
		op == jute.OpGetChildren2 || op == jute.OpExists || op == jute.OpSetData || op == jute.OpSetACL
	return path, data, names, list, stat
}

func decodeReply(op jute.OpCode, body []byte) replyBody {
	r := jute.NewReader(body)
	if isMulti(op) {
		var multi jute.MultiReply
		multi.Decode(r)
		return replyBody{op: op, results: multi.Results}
	}
	b, result := replyBody{op: op}, jute.Result{Type: op}
	path, data, names, list, stat := fieldsOf(op)
	switch {
	case path:
		result.Path = r.Text()
	case data:
		result.Data = r.Buffer()
	case names:
		result.Names = r.Strings()
	case list:
		b.acl = r.ACLs()
	}
	if stat {
		result.Stat.Decode(r)
	}
	b.results, b.opaque = []jute.Result{result}, r.Rest()
	return b
}

func (b *replyBody) encode(w *jute.Writer) {
	if isMulti(b.op) {
		(&jute.MultiReply{Results: b.results}).Encode(w)
		return
	}
	result := &b.results[0]
	path, data, names, list, stat := fieldsOf(b.op)
	switch {
	case path:
		w.String(result.Path)
	case data:
		w.Buffer(result.Data)
	case names:
		w.Strings(result.Names)
	case list:
		w.ACLs(b.acl)
	}
	if stat {
		result.Stat.Encode(w)
	}
	w.Raw(b.opaque)
}

// shownReply is a reply as one processor sees it.
type shownReply struct {
	extend.Reply
	// decoded has no results if the whole request failed.
	decoded replyBody
	size    int
}

func (t *ticket) showTo(w *wish, later func() func(error)) *shownReply {
	s := &shownReply{Reply: extend.Reply{Request: w.request, Results: make([]extend.Result, len(w.paths)), Later: later}, size: len(t.body)}
	code := t.header.Code
	if code == jute.OK {
		s.decoded = decodeReply(t.op, t.body)
	}
	for _, result := range s.decoded.results {
		if t.op == jute.OpMulti {
			code = cmp.Or(code, result.Code) // the first is that of the operation at fault
		}
	}
	var sent []string
	if t.creates() {
		sent = t.pathsIn(t.sent)
	}
	for i, path := range w.paths {
		shown := &s.Results[i]
		var result jute.Result
		if i < len(s.decoded.results) {
			result = s.decoded.results[i]
		}
		if shown.Path = path; cmp.Or(code, result.Code) != jute.OK {
			shown.Err = cmp.Or(code, result.Code)
			continue
		}
		shown.Data, shown.Children, shown.ACL = bytes.Clone(result.Data), result.Names, showACL(s.decoded.acl)
		if _, _, _, _, stat := fieldsOf(result.Type); stat {
			shown.Stat = showStat(result.Stat)
		}
		if result.Path != "" && i < len(sent) {
			shown.Path = renamed(result.Path, sent[i], path)
		}
	}
	return s
}

// adopt returns the reply's body with the processor's changes, or nil if it has none.
func (s *shownReply) adopt(maxBuffer int) ([]byte, error) {
	b := &s.decoded
	if len(b.results) == 0 || kindOf(b.op) == extend.ManageWatch {
		return nil, nil
	}
	if len(s.Results) != len(b.results) {
		return nil, errors.New("it changed the number of a reply's results")
	}
	for i, shown := range s.Results {
		b.results[i].Data, b.results[i].Names, b.results[i].Stat = shown.Data, shown.Children, wireStat(shown.Stat)
	}
	b.acl = wireACL(s.Results[0].ACL)
	var w jute.Writer
	if b.encode(&w); w.Len() > s.size+maxBuffer {
		return nil, fmt.Errorf("it grew a reply by %d bytes, which is over jute.maxbuffer", w.Len()-s.size)
	}
	return w.Bytes(), nil
}

// replies is the job of the replies that processors wish to see.
type replies struct {
	connection *stage.Ref
	session    jute.SessionID
	tickets    []*ticket
}

func (j *replies) ask(s *interceptor) *run {
	var r *run
	for i, t := range j.tickets {
		at := slices.IndexFunc(t.wishes, func(w *wish) bool { return w.by == s })
		if at < 0 || t.hangUp != (chain.Reason{}) {
			continue
		}
		if r == nil {
			r = &run{interceptor: s, job: j, session: j.session, questions: make([]question, 0, len(j.tickets)-i)}
		}
		r.questions = append(r.questions, question{run: r, index: i})
		q := &r.questions[len(r.questions)-1]
		q.reply = t.showTo(t.wishes[at], q.later)
		q.envelope.Message = &q.reply.Reply
	}
	return r
}

func (j *replies) conclude(q *question, o *outcome) {
	switch t, code := j.tickets[q.index], o.code(); {
	case code == jute.OK:
		t.body = o.body
	case t.op.IsWrite():
		t.hangUp = writeNotAnswered
	default:
		t.header.Code, t.body = code, nil
	}
}

func (j *replies) pass(ctx *stage.Context, s *interceptor, before *question) {
	switch {
	case before != nil:
	case s.previous != nil:
		ctx.Send(s.previous.self, j)
	default:
		ctx.Send(j.connection, j)
	}
}

func (*replies) returnTo(p *Passage) { p.showing = false }
