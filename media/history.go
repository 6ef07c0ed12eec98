package media

import "slices"

const chunkLength = 16

// history is a queue whose items keep the index they were pushed at. It reuses its memory in the steady state, and
// gives it back after a burst.
type history[T any] struct {
	// The items from first up to end exist.
	first, end int
	chunks     []*[chunkLength]T
	spare      []*[chunkLength]T
}

func (h *history[T]) at(index int) *T {
	return &h.chunks[index/chunkLength-h.first/chunkLength][index%chunkLength]
}

func (h *history[T]) has(index int) bool { return index >= h.first && index < h.end }

// push adds an item, which may hold an old value.
func (h *history[T]) push() *T {
	if h.end%chunkLength == 0 {
		if last := len(h.spare) - 1; last >= 0 {
			h.chunks, h.spare = append(h.chunks, h.spare[last]), h.spare[:last]
		} else {
			h.chunks = append(h.chunks, new([chunkLength]T))
		}
	}
	h.end++
	return h.at(h.end - 1)
}

func (h *history[T]) dropBefore(index int) {
	index = max(h.first, min(index, h.end))
	emptied := index/chunkLength - h.first/chunkLength
	h.spare = append(h.spare, h.chunks[:min(emptied, 2-len(h.spare))]...)
	h.chunks, h.first = slices.Delete(h.chunks, 0, emptied), index
}
