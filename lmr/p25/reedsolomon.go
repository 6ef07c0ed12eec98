package p25

import (
	"errors"
	"math/bits"
)

// errParity means that a word has more errors than its code can correct.
var errParity = errors.New("too many errors for the word's Reed-Solomon code")

const (
	fieldOrder = 63 // the non-zero elements of GF(64)
	maxParity  = 16
)

// power and logarithm are the tables of GF(64) on x^6+x+1. power is doubled so that sums of logarithms index it.
var power, logarithm = func() (power [2 * fieldOrder]byte, logarithm [fieldOrder + 1]int) {
	x := byte(1)
	for i := range fieldOrder {
		power[i], power[i+fieldOrder], logarithm[x] = x, x, i
		if x <<= 1; x&0x40 != 0 {
			x ^= 0x43
		}
	}
	return power, logarithm
}()

func multiply(a, b byte) byte {
	if a == 0 || b == 0 {
		return 0
	}
	return power[logarithm[a]+logarithm[b]]
}

func inverse(a byte) byte { return power[fieldOrder-logarithm[a]] }

// polynomial has its constant term first.
type polynomial [maxParity + 1]byte

func (p *polynomial) at(x byte) (sum byte) {
	for i := maxParity; i >= 0; i-- {
		sum = multiply(sum, x) ^ p[i]
	}
	return sum
}

// addShifted adds factor·x·q to p.
func (p *polynomial) addShifted(q polynomial, factor byte) {
	for i := range maxParity {
		p[i+1] ^= multiply(q[i], factor)
	}
}

// addParity fills what follows the first data symbols. The generator's roots are a^1 to a^parity.
func addParity(word []byte, data int) {
	parity := word[data:]
	clear(parity)
	generator := polynomial{1} // highest term first
	for i := range parity {
		generator.addShifted(generator, power[i+1])
	}
	for _, symbol := range word[:data] {
		feedback := symbol ^ parity[0]
		copy(parity, parity[1:])
		parity[len(parity)-1] = 0
		for i := range parity {
			parity[i] ^= multiply(feedback, generator[i+1])
		}
	}
}

func syndromesOf(word []byte, parity int) (s polynomial) {
	for i := range parity {
		for _, symbol := range word {
			s[i] = multiply(s[i], power[i+1]) ^ symbol
		}
	}
	return s
}

// correct repairs word in place. Bit i of erased marks symbol i as never received.
//
// Erasures leave less parity to tell a repair from a coincidence, so half a symbol is held in reserve for each.
func correct(word []byte, data int, erased uint64) error {
	parity, erasures := len(word)-data, bits.OnesCount64(erased)
	budget := parity - erasures - erasures/2
	if budget < 0 {
		return errParity
	}
	syndromes := syndromesOf(word, parity)
	if syndromes == (polynomial{}) {
		return nil
	}
	locator := polynomial{1}
	for i := range word {
		if erased>>i&1 != 0 {
			locator.addShifted(locator, power[len(word)-1-i])
		}
	}
	if degree := berlekampMassey(&locator, &syndromes, parity, erasures); 2*(degree-erasures) > budget {
		return errParity
	}
	forney(word, &locator, &syndromes, parity)
	if syndromesOf(word, parity) != (polynomial{}) {
		return errParity
	}
	return nil
}

// berlekampMassey extends the locator of the erasures to the errors, and returns the number of both.
func berlekampMassey(locator, syndromes *polynomial, parity, erasures int) int {
	previous, degree := *locator, erasures
	for step := erasures; step < parity; step++ {
		var discrepancy byte
		for i := range step + 1 {
			discrepancy ^= multiply(locator[i], syndromes[step-i])
		}
		before := *locator
		locator.addShifted(previous, discrepancy)
		if discrepancy != 0 && 2*degree <= step+erasures {
			degree = step + 1 + erasures - degree
			for i, term := range before {
				previous[i] = multiply(term, inverse(discrepancy))
			}
		} else {
			copy(previous[1:], previous[:maxParity])
			previous[0] = 0
		}
	}
	return degree
}

// forney changes each symbol that the locator points at.
func forney(word []byte, locator, syndromes *polynomial, parity int) {
	var evaluator, derivative polynomial
	for i := range parity {
		for j := range i + 1 {
			evaluator[i] ^= multiply(locator[j], syndromes[i-j])
		}
		if i%2 == 0 {
			derivative[i] = locator[i+1]
		}
	}
	for i := range word {
		x := inverse(power[len(word)-1-i])
		if locator.at(x) != 0 {
			continue
		}
		if slope := derivative.at(x); slope != 0 {
			word[i] ^= multiply(evaluator.at(x), inverse(slope))
		}
	}
}

// toSymbols spreads every three octets over four 6-bit symbols.
func toSymbols(symbols, octets []byte) {
	for ; len(octets) >= 3; symbols, octets = symbols[4:], octets[3:] {
		symbols[0] = octets[0] >> 2
		symbols[1] = octets[0]&3<<4 | octets[1]>>4
		symbols[2] = octets[1]&15<<2 | octets[2]>>6
		symbols[3] = octets[2] & 63
	}
}

func toOctets(octets, symbols []byte) {
	for ; len(octets) >= 3; symbols, octets = symbols[4:], octets[3:] {
		octets[0] = symbols[0]<<2 | symbols[1]>>4
		octets[1] = symbols[1]<<4 | symbols[2]>>2
		octets[2] = symbols[2]<<6 | symbols[3]
	}
}
