package extension

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/netio/metrics"
)

// maxOwnFigures bounds the metrics that one processor names.
const maxOwnFigures = 100

var validFigure = regexp.MustCompile(`^[A-Za-z0-9_]{1,100}$`)

// figures are a processor's metrics: Troupe's counts of it, and its own.
type figures struct {
	keeper                  *keeper
	passed, refused, failed atomic.Uint64

	mu     sync.Mutex
	own    map[string]*metrics.Sample
	warned bool
}

func newFigures(k *keeper) *figures {
	f := &figures{keeper: k, own: map[string]*metrics.Sample{}}
	k.all.opts.Stage.Metrics().AddSource(f.samples)
	return f
}

func (f *figures) record(kind metrics.Kind, name string, value float64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	sample := f.own[name]
	if sample == nil && len(f.own) < maxOwnFigures && validFigure.MatchString(name) {
		processor := f.keeper.Name
		sample = &metrics.Sample{Figure: metrics.Figure{
			Name: "troupe_processor_" + strings.ReplaceAll(processor, "-", "_") + "_" + name, Kind: kind,
			Help: "Kept by the processor " + processor + ".",
		}}
		f.own[name] = sample
	}
	switch {
	case sample == nil || sample.Kind != kind || kind == metrics.KindCounter && value < 0:
		if !f.warned {
			f.warned = true
			f.keeper.log.Warn().Str("metric", name).Msgf("dropping a value: a metric's name has letters, digits and "+
				"underscores, each name is of one kind, a counter only rises, and a processor may have %d", maxOwnFigures)
		}
	case kind == metrics.KindCounter:
		sample.Value += value
	case kind == metrics.KindGauge:
		sample.Value = value
	default:
		sample.Spread.Observe(value)
	}
}

func (f *figures) samples() (list []metrics.Sample) {
	count := func(outcome, help string, n *atomic.Uint64) {
		list = append(list, metrics.Sample{Key: f.keeper.Name, Value: float64(n.Load()), Figure: metrics.Figure{
			Name: "troupe_processors_" + outcome + "_total", Help: help, Kind: metrics.KindCounter, Label: "processor",
		}})
	}
	if place := f.keeper.Place; place == extend.OnRequest || place == extend.BeforeProposal {
		count("passed", "Requests that a user's processor passed.", &f.passed)
		count("refused", "Requests and replies that a user's processor refused.", &f.refused)
		count("failed", "Requests and replies on which a user's processor panicked, or gave no answer.", &f.failed)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(f.own)) {
		list = append(list, *f.own[name])
	}
	return list
}
