package mailbox

import (
	"strings"
	"testing"
	"time"
)

func TestEveryMessageArrives(t *testing.T) {
	shapes, err := Shapes(Options{Senders: 3, Chain: 4, Batch: 5})
	if err != nil {
		t.Fatal(err)
	}
	// 1000, rounded up to whole batches.
	want := map[string]int{
		"one-sender": 1000, "many-senders": 1005, "ping-pong": 1001, "chain": 1000, "idle-chain": 1000,
		"own-goroutine": 1000, "request-reply": 1001,
	}
	for _, shape := range shapes {
		for _, kind := range Kinds() {
			got := Measure(shape, kind, Limit{Messages: 1000})
			if got.Messages != want[shape.Name] || got.P99 < got.P50 || got.PerSecond <= 0 {
				t.Errorf("got %+v, want %d messages", got, want[shape.Name])
			}
			if got := Measure(shape, kind, Limit{Duration: time.Millisecond}); got.Messages == 0 {
				t.Errorf("a timed run sent nothing: %+v", got)
			}
		}
	}
}

func TestOptionsOutOfRange(t *testing.T) {
	for want, o := range map[string]Options{
		"senders": {Chain: 1, Batch: 1},
		"chain":   {Senders: 1, Chain: -1, Batch: 1},
		"batch":   {Senders: 1, Chain: 1, Batch: maxBatch + 1},
	} {
		if _, err := Shapes(o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want an error about %s", o, err, want)
		}
	}
}

// An operation is one message arriving at one receiver.
func BenchmarkMailbox(b *testing.B) {
	shapes, err := Shapes(Defaults())
	if err != nil {
		b.Fatal(err)
	}
	for _, shape := range shapes {
		for _, kind := range Kinds() {
			b.Run(shape.Name+"/"+kind.Name, func(b *testing.B) {
				r := Measure(shape, kind, Limit{Messages: b.N})
				b.ReportMetric(1e9/r.PerSecond, "ns/op")
				b.ReportMetric(r.Allocations, "allocs/msg")
				b.ReportMetric(r.Bytes, "B/msg")
				b.ReportMetric(float64(r.P50), "p50-ns")
				b.ReportMetric(float64(r.P99), "p99-ns")
			})
		}
	}
}
