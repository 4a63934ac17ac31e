package cli

import "testing"

func TestHeadroom(t *testing.T) {
	const mib = 1 << 20
	for _, c := range []struct {
		live, scanned uint64
		want          int
	}{{0, 0, 600}, {12 * mib, 10 * mib, 200}, {200 * mib, 200 * mib, 100}, {2000 * mib, 10 * mib, 10}} {
		if got := headroomPercent(c.live, c.scanned); got != c.want {
			t.Errorf("%d MiB with %d to scan got %d%%, want %d%%", c.live/mib, c.scanned/mib, got, c.want)
		}
	}
}
