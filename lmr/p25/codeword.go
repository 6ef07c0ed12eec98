package p25

const (
	pieceOctets = 3
	wordPieces  = 6
	wordSymbols = 24
)

// Codeword is link control or encryption sync with its parity. Six voice frames carry three octets of it each.
type Codeword [wordPieces * pieceOctets]byte

func encodeWord(data []byte) (word Codeword) {
	var symbols [wordSymbols]byte
	toSymbols(symbols[:], data)
	addParity(symbols[:], len(data)/3*4)
	toOctets(word[:], symbols[:])
	return word
}

// decode fills data with the corrected start of the word. Bit n of missing marks piece n as never received.
func (w Codeword) decode(data []byte, missing uint8) error {
	var symbols [wordSymbols]byte
	toSymbols(symbols[:], w[:])
	var erased uint64
	for piece := range wordPieces {
		if missing>>piece&1 != 0 {
			erased |= 0xF << (4 * piece)
		}
	}
	if err := correct(symbols[:], len(data)/3*4, erased); err != nil {
		return err
	}
	toOctets(data, symbols[:])
	return nil
}

func (w Codeword) piece(n int) [pieceOctets]byte { return [pieceOctets]byte(w[n*pieceOctets:]) }

// gatherer collects the pieces of one word.
type gatherer struct {
	word     Codeword
	received uint8
	decoded  bool
}

// add reports whether the piece completed the word and left it in data, which happens once at most. With enough
// parity in hand that is before the last piece.
func (g *gatherer) add(n int, piece [pieceOctets]byte, data []byte) bool {
	if g.decoded {
		return false
	}
	copy(g.word[n*pieceOctets:], piece[:])
	g.received |= 1 << n
	g.decoded = g.word.decode(data, ^g.received) == nil
	return g.decoded
}
