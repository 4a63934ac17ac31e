package tree

import "encoding/binary"

const (
	// A small blob takes a slot of the next multiple of slotStep, its owner's id
	// included. Larger ones are allocated one by one.
	slotStep  = 8
	maxSlot   = 1024
	ownerSize = 4
	pageBytes = 8 << 10
)

// blobs holds the nodes' names and values. Each size class is kept dense, by moving
// its last blob into a hole, so that memory is given back as values shrink or go.
type blobs struct {
	classes [maxSlot/slotStep + 1]class
	large   []largeBlob
	// loading says that a whole tree is coming.
	loading bool
}

type class struct {
	pages pages[[pageBytes]byte]
	used  uint32
}

type largeBlob struct {
	owner nodeID
	bytes []byte
}

func slotSize(size int) uint32 { return uint32(size+ownerSize+slotStep-1) &^ (slotStep - 1) }

func (c *class) slot(slot, size uint32) []byte {
	perPage := pageBytes / size
	return c.pages.list[slot/perPage][slot%perPage*size:][:size]
}

func (b *blobs) get(slot uint32, size int) []byte {
	if step := slotSize(size); step <= maxSlot {
		return b.classes[step/slotStep].slot(slot, step)[ownerSize:][:size:size]
	}
	return b.large[slot].bytes
}

// sameSlot reports whether a blob can change its size in place.
func (*blobs) sameSlot(before, after int) bool {
	return before == after || slotSize(before) == slotSize(after) && slotSize(after) <= maxSlot
}

func (b *blobs) add(owner nodeID, size int) (slot uint32, blob []byte) {
	step := slotSize(size)
	if step > maxSlot {
		b.large = append(b.large, largeBlob{owner, make([]byte, size)})
		slot = uint32(len(b.large) - 1)
		return slot, b.large[slot].bytes
	}
	c := &b.classes[step/slotStep]
	slot = c.used
	if c.used++; int(slot/(pageBytes/step)) == len(c.pages.list) {
		c.pages.grow(b.loading)
	}
	binary.LittleEndian.PutUint32(c.slot(slot, step), uint32(owner))
	return slot, b.get(slot, size)
}

// remove frees a slot, and returns the node whose blob it has moved there, if any.
func (b *blobs) remove(slot uint32, size int) (moved nodeID) {
	step := slotSize(size)
	if step > maxSlot {
		last := len(b.large) - 1
		if int(slot) != last {
			b.large[slot], moved = b.large[last], b.large[last].owner
		}
		b.large[last], b.large = largeBlob{}, b.large[:last]
		return moved
	}
	c := &b.classes[step/slotStep]
	if c.used--; slot != c.used {
		last := c.slot(c.used, step)
		copy(c.slot(slot, step), last)
		moved = nodeID(binary.LittleEndian.Uint32(last))
	}
	c.pages.shrink(int(c.used / (pageBytes / step)))
	return moved
}

func (b *blobs) setOwner(slot uint32, size int, owner nodeID) {
	if step := slotSize(size); step <= maxSlot {
		binary.LittleEndian.PutUint32(b.classes[step/slotStep].slot(slot, step), uint32(owner))
	} else {
		b.large[slot].owner = owner
	}
}
