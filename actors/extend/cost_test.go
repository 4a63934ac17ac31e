package extend_test

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/load"
	"github.com/troupe-zk/troupe/cmd/cli"
	"github.com/troupe-zk/troupe/netio"
)

// serveWith names the processors with which this test binary is to be a server.
const serveWith = "EXTEND_TEST_PROCESSORS"

var (
	passAll = actor.PropsFromFunc(func(ctx actor.Context) {
		if request, ok := ctx.Message().(*extend.Request); ok {
			request.Pass()
		}
	})
	idlers = map[string][]extend.Processor{
		"none":            nil,
		"other-paths":     {{Name: "idle", Props: passAll, Place: extend.OnRequest, Paths: []string{"/other"}}},
		"actor":           {{Name: "idle", Props: passAll, Place: extend.OnRequest}},
		"function":        {{Name: "idle", OnRequest: func(*extend.Request) error { return nil }}},
		"before-proposal": {{Name: "idle", Props: passAll, Place: extend.BeforeProposal}},
	}
)

func serveIfAsked() {
	if name, asked := os.LookupEnv(serveWith); asked {
		cli.Main(idlers[name]...)
	}
}

// BenchmarkCost gives a standalone server's CPU time for a request, with processors
// that do nothing. The server is a process of its own, so that the load does not
// count, and does not sync, which would hide the difference.
func BenchmarkCost(b *testing.B) {
	for _, kind := range []struct {
		name  string
		reads float64
	}{{"read", 100}, {"write", 0}} {
		for _, inFlight := range []int{1, 32} {
			for _, name := range []string{"none", "other-paths", "actor", "function", "before-proposal"} {
				if name != "before-proposal" || kind.reads == 0 {
					b.Run(fmt.Sprintf("%s/in-flight=%d/%s", kind.name, inFlight, name), func(b *testing.B) {
						measure(b, name, load.Options{Sessions: 16, InFlight: inFlight, ReadPercent: kind.reads, ValueSize: 100, Prefix: load.DefaultPrefix})
					})
				}
			}
		}
	}
}

func measure(b *testing.B, processors string, opts load.Options) {
	ports, err := netio.FreePorts(2)
	expect.OK(b, err)
	server := exec.CommandContext(b.Context(), os.Args[0], "serve", "--until-input-ends", "--set", fmt.Sprint("clientPort=", ports[0]),
		"--set", "dataDir="+b.TempDir(), "--set", "forceSync=no", "--set", fmt.Sprint("admin.serverPort=", ports[1]))
	server.Env = append(os.Environ(), serveWith+"="+processors)
	input, err := server.StdinPipe()
	expect.OK(b, err)
	expect.OK(b, server.Start())
	opts.Servers = []string{fmt.Sprint("127.0.0.1:", ports[0])}
	var run *load.Run
	expect.Eventually(b, "the server's start", func() bool { run, err = load.Start(opts); return err == nil })
	_, err = run.Take(b.Context(), 2*time.Second) // while the heap grows to its size
	expect.OK(b, err)
	before := cpuSeconds(b, ports[1])
	var requests int64
	for b.Loop() {
		sample, err := run.Take(b.Context(), 100*time.Millisecond)
		expect.OK(b, err)
		requests += sample.Requests
	}
	used := cpuSeconds(b, ports[1]) - before
	expect.OK(b, run.Stop())
	expect.OK(b, input.Close())
	expect.OK(b, server.Wait())
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(used*1e9/float64(requests), "cpu-ns/request")
	b.ReportMetric(float64(requests)/b.Elapsed().Seconds(), "requests/s")
}

func cpuSeconds(b *testing.B, adminPort int) float64 {
	_, metrics := fetch(b, fmt.Sprint("127.0.0.1:", adminPort), "/metrics")
	match := regexp.MustCompile(`\nprocess_cpu_seconds_total (\S+)`).FindStringSubmatch(metrics)
	if match == nil {
		b.Fatal("the server does not know its CPU time on this system")
	}
	seconds, err := strconv.ParseFloat(match[1], 64)
	expect.OK(b, err)
	return seconds
}
