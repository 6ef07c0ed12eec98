package p25

import (
	"encoding/binary"
	"fmt"
)

// Algorithm names the cipher of a call. Zero is a cipher too.
type Algorithm uint8

// Clear is the algorithm of speech that is not encrypted.
const Clear Algorithm = 0x80

var algorithmNames = map[Algorithm]string{
	Clear: "clear", 0x81: "DES-OFB", 0x83: "triple DES", 0x84: "AES-256", 0x85: "AES-128", 0xAA: "ADP",
}

// String names the cipher.
func (a Algorithm) String() string {
	if name, ok := algorithmNames[a]; ok {
		return name
	}
	return fmt.Sprintf("algorithm %#02x", uint8(a))
}

// EncryptionSync says how the speech is encrypted.
type EncryptionSync struct {
	Indicator [9]byte
	Algorithm Algorithm
	Key       uint16
}

const syncOctets = 12

// DecodeEncryptionSync corrects up to four bad symbols.
func DecodeEncryptionSync(coded Codeword) (EncryptionSync, error) {
	var data [syncOctets]byte
	if err := coded.decode(data[:], 0); err != nil {
		return EncryptionSync{}, err
	}
	return readSync(data), nil
}

func readSync(data [syncOctets]byte) EncryptionSync {
	return EncryptionSync{[9]byte(data[:]), Algorithm(data[9]), binary.BigEndian.Uint16(data[10:])}
}

// Encode adds the RS(24,16) parity.
func (s EncryptionSync) Encode() Codeword {
	return encodeWord(append(s.Indicator[:], byte(s.Algorithm), byte(s.Key>>8), byte(s.Key)))
}

// Encrypted reports whether the speech would come out of a vocoder as noise.
func (s EncryptionSync) Encrypted() bool { return s.Algorithm != Clear }

// String names the cipher and the key.
func (s EncryptionSync) String() string {
	if !s.Encrypted() {
		return Clear.String()
	}
	return fmt.Sprintf("%v, key %d", s.Algorithm, s.Key)
}
