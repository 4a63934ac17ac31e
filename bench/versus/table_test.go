package main

import (
	"encoding/xml"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func exampleTable() *table {
	return &table{columns: [2]string{"Apache", "Troupe"}, compares: true, lines: []*line{
		{label: "reads <fast>", unit: perSecond, charted: true, rounds: [2][]float64{{110, 90, 100}, {1000, 2000}}},
		{label: "p99", unit: nanoseconds, detail: true, rounds: [2][]float64{{1e6}, {2e6}}},
		{label: "memory", unit: byteCount, charted: true, rounds: [2][]float64{{1 << 20}, {4 << 20}}},
		{label: "one side", unit: nanoseconds, charted: true, rounds: [2][]float64{nil, {5}}},
		{label: "not measured"},
	}}
}

func TestTable(t *testing.T) {
	var got strings.Builder
	exampleTable().write(&got, true)
	const want = `
| Work | Apache | Troupe | Times better |
| --- | --: | --: | --: |
| reads <fast> | 100/s ±10% | 1,500/s ±33% | 15.0× |
| ↳ p99 | 1.00 ms | 2.00 ms | 0.500× |
| memory | 1.00 MiB | 4.00 MiB | 0.250× |
| one side | - | 5 ns | - |
`
	if got.String() != want {
		t.Errorf("got%swant%s", &got, want)
	}
}

func TestChart(t *testing.T) {
	file := filepath.Join(t.TempDir(), "chart.svg")
	if err := writeChart(file, exampleTable()); err != nil {
		t.Fatal(err)
	}
	data, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	var svg struct {
		Texts []string `xml:"text"`
	}
	if err := xml.Unmarshal(data, &svg); err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]bool{"reads <fast>": true, "15.0× faster": true, "4.00× larger": true, "p99": false, "one side": false} {
		if slices.Contains(svg.Texts, text) != want {
			t.Errorf("%q shown is %v in %q", text, !want, svg.Texts)
		}
	}
}

func TestRefusals(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	for args, want := range map[string]string{
		"-rows 3-*,nothing":    `no row is called "nothing"`,
		"-only both":           "-only",
		"-rounds 0":            "-rounds",
		"-scale 0":             "-scale",
		"-svg x.svg -growth":   "-svg",
		"-growth -only apache": "-growth",
		"failover":             "-rows",
	} {
		if err := run(t.Context(), strings.Fields(args), io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want an error with %q", args, err, want)
		}
	}
}
