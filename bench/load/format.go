package load

import (
	"math"
	"strconv"
	"time"
)

// Figure writes a measurement to three significant digits, with commas.
func Figure(v float64) string {
	if v == 0 || math.IsInf(v, 0) || math.IsNaN(v) {
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	if v < 0 {
		return "-" + Figure(-v)
	}
	v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'e', 2, 64), 64) // it parses what it formats
	if v < 1000 {
		return strconv.FormatFloat(v, 'f', 2-int(math.Floor(math.Log10(v)+1e-9)), 64)
	}
	return Count(int64(v))
}

// Count writes a number that is not negative in full, with commas.
func Count(n int64) string {
	text := strconv.FormatInt(n, 10)
	for i := len(text) - 3; i > 0; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

// Span writes a duration as Figure does, in the unit that suits it.
func Span(d time.Duration) string {
	switch {
	case d < 0:
		return "-" + Span(-max(d, -math.MaxInt64))
	case d < time.Microsecond:
		return Count(int64(d)) + " ns"
	case d < time.Millisecond:
		return Figure(float64(d)/1e3) + " µs"
	case d < time.Second:
		return Figure(float64(d)/1e6) + " ms"
	default:
		return Figure(d.Seconds()) + " s"
	}
}
