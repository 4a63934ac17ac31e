package stage

import "time"

// Backoff doubles a wait from First up to Most.
type Backoff struct {
	First, Most time.Duration
	next        time.Duration
}

// Next returns the next wait.
func (b *Backoff) Next() time.Duration {
	wait := min(max(b.next, b.First), b.Most)
	b.next = 2 * wait
	return wait
}

// Reset starts again from First.
func (b *Backoff) Reset() { b.next = 0 }
