//go:build interop

package monitor_test

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/peer"
	"github.com/troupe-zk/troupe/bench/expect"
)

var screenshots = flag.String("screenshots", "", "save screenshots of the page in this `directory`")

// settling lets highlights fade and graphs fill before a screenshot.
const settling = 8 * time.Second

// tab is the page in headless Chromium.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func openPage(t *testing.T, p *peer.Peer) tab {
	options := slices.Concat(chromedp.DefaultExecAllocatorOptions[:], []chromedp.ExecAllocatorOption{
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	})
	ctx, closeBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(closeBrowser)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	expect.OK(t, chromedp.Do(ctx, chromedp.EmulateViewport(1600, 800), chromedp.Navigate("http://"+p.AdminAddr()+"/")))
	return tab{t, ctx}
}

func (b tab) evaluate(script string) string {
	b.t.Helper()
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](script))
	expect.OK(b.t, err)
	return result
}

// await waits until the text of the selected elements, joined by bars, matches.
func (b tab) await(selector, pattern string) {
	b.t.Helper()
	for limit := time.Now().Add(patience); ; <-time.After(50 * time.Millisecond) {
		text := b.evaluate(fmt.Sprintf(`[...document.querySelectorAll(%q)].map(e => e.textContent).join('|')`, selector))
		if regexp.MustCompile(pattern).MatchString(text) {
			return
		}
		if time.Now().After(limit) {
			b.t.Fatalf("%s is %q, which does not match %q", selector, text, pattern)
		}
	}
}

func (b tab) save(name string) {
	if *screenshots != "" {
		time.Sleep(settling)
		image, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		expect.OK(b.t, err)
		expect.OK(b.t, os.WriteFile(filepath.Join(*screenshots, name+".png"), image, 0o600))
	}
}

// keepBusy has a session at each member write and read until the test ends.
func keepBusy(t *testing.T, e *peer.Ensemble) {
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	for i := range e.Addrs() {
		session, path := connect(t, e.Peer(i+1)), fmt.Sprint("/busy-", i)
		_, err := session.Create(t.Context(), path, nil)
		expect.OK(t, err)
		running.Go(func() {
			for ; t.Context().Err() == nil; <-time.After(time.Millisecond) {
				// Members die under these calls.
				_, _ = session.Set(t.Context(), path, []byte("value"), client.AnyVersion)
				_, _, _, _ = session.GetW(t.Context(), path)
			}
		})
	}
}

func TestPageShowsAnElection(t *testing.T) {
	e, leader, follower := start(t, peer.EnsembleOptions{})
	keepBusy(t, e)
	page := openPage(t, follower)
	page.await("#chain .kind", `^connection[^|]*\|follower-request\|commit\|final\|follower\|sync\|send-ack$`)
	page.await("#chain .rate", `^[1-9]`)
	page.await(".member.leader", fmt.Sprintf(`^Server %dleaderepoch 1 `, leader.ID()))
	page.await("#tree .name", `^peer\|.*election\|quorum-cnx-manager\|`)
	page.save("follower")

	expect.OK(t, leader.Kill())
	page.await(".member.unreachable", fmt.Sprintf(`^Server %d`, leader.ID()))
	page.await(".member.leader", `epoch 2 `)
	page.await("#events li", `elected server \d.*no longer follower`)

	expect.OK(t, e.StartPeer(leader.ID()))
	next, err := e.AwaitLeader(t.Context())
	expect.OK(t, err)
	expect.OK(t, chromedp.Do(page.ctx, chromedp.Navigate("http://"+next.AdminAddr()+"/")))
	page.await("#chain .kind", `leader-request\|prep\|proposal\|commit\|to-be-applied\|final\|sync\|ack\|learner-handler ×2`)
	page.await(".member.follower", `lag \d+.*\|.*lag \d+`)
	page.await(".figure:first-child strong", `^[1-9]`)
	page.save("leader")

	for id := 1; id <= 3; id++ {
		if id != next.ID() {
			expect.OK(t, e.Peer(id).Kill())
		}
	}
	page.await("#alert:not([hidden])", "^Not serving")
	page.save("no-quorum")
	expect.OK(t, next.Kill())
	page.await("#alert:not([hidden])", "has not answered since")
}

func TestPageShowsAStuckActorAndKeepsTextAsText(t *testing.T) {
	const markup, data = `<img src=x id=injected>`, "private node data"
	_, leader, _ := start(t, peer.EnsembleOptions{Processors: []extend.Processor{{
		Name: "moody", Timeout: time.Hour,
		BeforeProposal: func(request *extend.Request) error {
			switch path := request.Ops[0].Path; path {
			case "/" + markup:
				panic("cannot abide " + path)
			case "/held":
				<-t.Context().Done()
			}
			return nil
		},
	}, {Name: "feed", AfterCommit: func(extend.Transaction) error { return nil }}}})
	var session *client.Client
	for range 40 {
		session = connect(t, leader)
	}
	_, err := session.Create(t.Context(), "/data", []byte(data))
	expect.OK(t, err)
	if _, err := session.Create(t.Context(), "/"+markup, []byte(data)); err == nil {
		t.Fatal("the write passed a processor that panicked")
	}
	session.Start(t.Context(), client.CreateOp("/held", []byte(data)))

	page := openPage(t, leader)
	page.await("#alert:not([hidden])", "^Stuck: peer/moody/function for ")
	page.await("#chain .users .kind", `^moody\|feed$`)
	page.await("#chain .stuck .kind", "^moody$")
	page.await("#events .failure", markup)
	page.await("#tree .failure", markup)
	page.await("#tree .folded .name", `^connection × 3\d more`)
	page.save("stuck")
	if html := page.evaluate("document.documentElement.outerHTML"); strings.Contains(html, data) || strings.Contains(html, `id="injected"`) {
		t.Error("the page holds a node's data, or a client's markup")
	}
	if outside := page.evaluate(`performance.getEntriesByType('resource').map(r => r.name).filter(n => !n.startsWith(location.origin)).join()`); outside != "" {
		t.Errorf("the page loaded %s", outside)
	}

	expect.OK(t, chromedp.Do(page.ctx, chromedp.SendKeys(chromedp.CSS("#filter"), "moody")))
	page.await("#tree .name", `^peer\|moody$`)
	expect.OK(t, chromedp.Do(page.ctx, chromedp.EmulateViewport(390, 800)))
	if width := page.evaluate(`String(document.documentElement.scrollWidth)`); width != "390" {
		t.Errorf("on a narrow screen the page is %s wide", width)
	}
	if edge := page.evaluate(`String([...document.querySelectorAll('#tree td')].every(td => td.getBoundingClientRect().right <= 390))`); edge != "true" {
		t.Error("on a narrow screen some of an actor's row is out of sight")
	}
	page.evaluate(`(filter.value = '', filter.dispatchEvent(new Event('input')), '')`)
	page.save("narrow")
}

// click clicks the first of the selected elements that has this text, once there is one.
func (b tab) click(selector, text string) {
	b.t.Helper()
	b.await(selector, `(^|\|)`+regexp.QuoteMeta(text)+`($|\|)`)
	b.evaluate(fmt.Sprintf(`([...document.querySelectorAll(%q)].find(e => e.textContent === %q).click(), '')`, selector, text))
}

func TestPageBrowsesNodesShowsAnActorAndSwitchesMembers(t *testing.T) {
	const markup = `<img src=x id=injected>`
	e, leader, follower := start(t, peer.EnsembleOptions{})
	keepBusy(t, e)
	session := connect(t, leader)
	_, err := session.Create(t.Context(), "/"+markup, []byte(markup))
	expect.OK(t, err)
	_, err = session.Create(t.Context(), "/"+markup+"/secret", []byte("hidden"), client.WithACL(client.DigestACL("u", "p", client.PermAll)))
	expect.OK(t, err)

	page := openPage(t, leader)
	page.await(".figure:first-child .chart span", `^[\d.,k]+/s\|[\d.,k]+/s\|0\|−60 s\|−30 s\|now$`)
	page.click("#visit:not([hidden]) button", "Read")
	page.click("#node-children .link", markup)
	page.await("#node-value", "^"+markup+"$")
	page.await("#node-acl", "^world:anyone:cdrwa$")
	page.click("#node-children .link", "secret")
	page.await("#node-error", ".")
	page.await("#node-value", "^$")
	page.evaluate(`(Object.entries({scheme: 'digest', user: 'u', password: 'p'}).forEach(([k, v]) => visit.elements[k].value = v),
		visit.elements.scheme.dispatchEvent(new Event('change')), '')`)
	page.click("#visit button", "Read")
	page.await("#node-value", "^hidden$")
	page.await("#node-stat td", `dataLength\|6`)
	page.await("#injected", "^$")

	page.click("#actors th button", "Busy")
	page.await("#tree tr:first-child .name", "^sync$")
	page.save("nodes")
	page.click("#tree .link", "final")
	page.await("#detail[open] #detail-work td", `\*processor.work\|[1-9]`)
	page.await("#detail-facts", "escalate")
	page.save("detail")
	page.click("#detail button", "Close")

	page.await("#switch a[href]", fmt.Sprint(follower.ID()))
	target := page.evaluate(fmt.Sprintf(`document.querySelectorAll('#switch a')[%d].href`, follower.ID()-1))
	expect.OK(t, chromedp.Do(page.ctx, chromedp.Navigate(target)))
	page.await("#identity", fmt.Sprintf("^server %d ", follower.ID()))
}
