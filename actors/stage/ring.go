package stage

// ring is a queue that allocates only to grow.
type ring[T any] struct {
	slots     []T // a power of two of them
	head, len int
}

func (q *ring[T]) push(v T) {
	if q.len == len(q.slots) {
		grown := make([]T, max(4, 2*q.len))
		copy(grown[copy(grown, q.slots[q.head:]):], q.slots[:q.head])
		q.slots, q.head = grown, 0
	}
	q.slots[(q.head+q.len)&(len(q.slots)-1)] = v
	q.len++
}

func (q *ring[T]) pop() T {
	var zero T
	v := q.slots[q.head]
	q.slots[q.head] = zero
	q.head = (q.head + 1) & (len(q.slots) - 1)
	if q.len--; q.len == 0 && len(q.slots) > keptSlots {
		*q = ring[T]{}
	}
	return v
}
