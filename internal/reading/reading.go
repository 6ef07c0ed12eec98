// Package reading joins the decode command to the drivers' own parsers. A driver's settings implement Stream or
// Datagrams, which keeps the parsers out of the public API.
package reading

import "crosspatch/lmr/p25"

// Message is what one packet or record holds.
type Message struct {
	// Text describes all but the speech. It is empty if there is nothing else.
	Text  string
	Voice []p25.Voice
	// Spurt tells apart the talk spurts that share a link. Ends says that this one is over.
	Spurt uint8
	Ends  bool
	// Encrypted says that the packet itself calls its speech encrypted.
	Encrypted bool
}

// Emit gets each message, or the reason why one cannot be read.
type Emit func(Message, error)

// Text emits a message without speech.
func (emit Emit) Text(text string) { emit(Message{Text: text}, nil) }

// Fault emits an error.
func (emit Emit) Fault(err error) { emit(Message{}, err) }

// Stream reads a serial protocol.
type Stream interface {
	// ReadStream returns a function that takes the octets of one direction of a link.
	ReadStream(Emit) (write func([]byte))
}

// Datagrams reads a protocol on UDP.
type Datagrams interface {
	// ReadDatagram may return what it could read together with an error.
	ReadDatagram([]byte) (Message, error)
}
