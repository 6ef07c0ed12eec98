package media

import (
	"slices"
	"sync"
)

const chunkLength = 16

// Memory passes from spurt to spurt through these, so that speech makes no garbage.
var sourceChunks, codedChunks, packetChunks sync.Pool

// history is a queue whose items keep the index they were pushed at.
type history[T any] struct {
	// The items from first up to end exist.
	first, end int
	chunks     []*[chunkLength]T
	pool       *sync.Pool
}

func (h *history[T]) at(index int) *T {
	return &h.chunks[index/chunkLength-h.first/chunkLength][index%chunkLength]
}

func (h *history[T]) has(index int) bool { return index >= h.first && index < h.end }

// push adds an item, which may hold an old value.
func (h *history[T]) push() *T {
	if h.end%chunkLength == 0 {
		chunk, ok := h.pool.Get().(*[chunkLength]T)
		if !ok {
			chunk = new([chunkLength]T)
		}
		h.chunks = append(h.chunks, chunk)
	}
	h.end++
	return h.at(h.end - 1)
}

func (h *history[T]) dropBefore(index int) {
	index = max(h.first, min(index, h.end))
	emptied := index/chunkLength - h.first/chunkLength
	for _, chunk := range h.chunks[:emptied] {
		h.pool.Put(chunk)
	}
	h.chunks, h.first = slices.Delete(h.chunks, 0, emptied), index
}

// free empties the history and gives back all its memory.
func (h *history[T]) free() {
	for _, chunk := range h.chunks {
		h.pool.Put(chunk)
	}
	*h = history[T]{pool: h.pool}
}
