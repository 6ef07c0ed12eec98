package amrwb

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"unsafe"

	"github.com/ebitengine/purego"
)

// library holds the three entry points that the encoder and the decoder each have.
type library struct{ create, code, destroy uintptr }

var (
	encoderLibrary = sync.OnceValues(func() (library, error) {
		return load("libvo-amrwbenc.so.0", "libvo-amrwbenc0", "E_IF_init", "E_IF_encode", "E_IF_exit")
	})
	decoderLibrary = sync.OnceValues(func() (library, error) {
		return load("libopencore-amrwb.so.0", "libopencore-amrwb0", "D_IF_init", "D_IF_decode", "D_IF_exit")
	})
)

func load(file, debianPackage string, symbols ...string) (library, error) {
	var entries [3]uintptr
	handle, err := purego.Dlopen(file, purego.RTLD_NOW|purego.RTLD_LOCAL)
	for i := 0; err == nil && i < len(entries); i++ {
		entries[i], err = purego.Dlsym(handle, symbols[i])
	}
	if err != nil {
		return library{}, fmt.Errorf("the AMR-WB library %s cannot be loaded (%w); install it with: "+
			"sudo apt-get install %s", file, err, debianPackage)
	}
	return library{entries[0], entries[1], entries[2]}, nil
}

// Check names each library that is missing, with the command that installs it.
func Check() error {
	_, encoderErr := encoderLibrary()
	_, decoderErr := decoderLibrary()
	return errors.Join(encoderErr, decoderErr)
}

// instance is one stream's state in a library. The buffers and the argument list live here, on the heap, where
// they do not move and a call allocates nothing.
type instance struct {
	library
	arguments [5]uintptr // the first is the library's state
	pcm       [Samples]int16
	frame     Frame
}

// Inlining could put the instance on a stack, which moves.
//
//go:noinline
func newInstance(open func() (library, error)) (*instance, error) {
	lib, err := open()
	if err != nil {
		return nil, err
	}
	c := &instance{library: lib}
	if c.arguments[0], _, _ = purego.SyscallN(lib.create); c.arguments[0] == 0 {
		return nil, errors.New("the AMR-WB library is out of memory")
	}
	return c, nil
}

func (c *instance) call(arguments ...uintptr) {
	if c.arguments[0] == 0 {
		panic("amrwb: codec used after Close")
	}
	copy(c.arguments[1:], arguments)
	purego.SyscallN(c.code, c.arguments[:]...)
	runtime.KeepAlive(c)
}

func (c *instance) pcmAddress() uintptr   { return uintptr(unsafe.Pointer(&c.pcm)) }
func (c *instance) frameAddress() uintptr { return uintptr(unsafe.Pointer(&c.frame)) }

// Close frees the library's state. It may be called more than once.
func (c *instance) Close() {
	if c.arguments[0] != 0 {
		purego.SyscallN(c.destroy, c.arguments[0])
		c.arguments[0] = 0
	}
}

// Encoder encodes one stream, without DTX. It must be closed.
type Encoder struct{ *instance }

// NewEncoder returns an encoder in its start state.
func NewEncoder() (*Encoder, error) {
	c, err := newInstance(encoderLibrary)
	if err != nil {
		return nil, err
	}
	return &Encoder{c}, nil
}

// Encode turns 20 ms of speech into a frame of the given mode.
func (e *Encoder) Encode(pcm *[Samples]int16, mode Type, frame *Frame) {
	e.pcm, e.frame = *pcm, Frame{}
	e.call(uintptr(min(mode, MaxMode)), e.pcmAddress(), e.frameAddress(), 0)
	*frame = e.frame
}

// Decoder decodes one stream. It must be closed.
type Decoder struct{ *instance }

// NewDecoder returns a decoder in its start state.
func NewDecoder() (*Decoder, error) {
	c, err := newInstance(decoderLibrary)
	if err != nil {
		return nil, err
	}
	return &Decoder{c}, nil
}

// Decode turns a frame of any type into 20 ms of speech, comfort noise or concealment.
func (d *Decoder) Decode(frame *Frame, pcm *[Samples]int16) {
	d.frame = *frame
	// The library ignores the quality bit.
	if frame.Damaged() || frame.Type().reserved() {
		d.frame = Empty(NoData)
	}
	d.call(d.frameAddress(), d.pcmAddress(), 0)
	*pcm = d.pcm
}
