package p25

import (
	"encoding/binary"
	"fmt"

	"crosspatch/lmr"
)

const (
	headerOctets = 15
	headerData   = 20

	// HeaderHalf is the number of symbols in each of the two blocks or records that carry a header word.
	HeaderHalf = 18
)

// HeaderSymbols is a header word with its parity, one symbol in the low six bits of each octet.
type HeaderSymbols [2 * HeaderHalf]byte

// Header is the word that may precede a call on a conventional channel. The ISSI's has another layout.
type Header struct {
	Sync  EncryptionSync
	Maker uint8
	Group lmr.Talkgroup
}

// DecodeHeader corrects up to eight bad symbols.
func DecodeHeader(symbols HeaderSymbols) (Header, error) {
	for i := range symbols {
		symbols[i] &= 0x3F
	}
	if err := correct(symbols[:], headerData, 0); err != nil {
		return Header{}, err
	}
	var data [headerOctets]byte
	toOctets(data[:], symbols[:])
	return Header{
		Sync:  EncryptionSync{[9]byte(data[:]), Algorithm(data[10]), binary.BigEndian.Uint16(data[11:])},
		Maker: data[9],
		Group: readGroup(data[13:]),
	}, nil
}

// Encode adds the RS(36,20) parity.
func (h Header) Encode() (symbols HeaderSymbols) {
	var data [headerOctets]byte
	copy(data[:], h.Sync.Indicator[:])
	data[9], data[10] = h.Maker, byte(h.Sync.Algorithm)
	binary.BigEndian.PutUint16(data[11:], h.Sync.Key)
	putGroup(data[13:], h.Group)
	toSymbols(symbols[:], data[:])
	addParity(symbols[:], headerData)
	return symbols
}

// String describes the header in one line.
func (h Header) String() string { return fmt.Sprintf("header, group %d, %v", h.Group, h.Sync) }
