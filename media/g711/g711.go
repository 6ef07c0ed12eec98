// Package g711 converts between 16-bit linear PCM and the µ-law and A-law octets of ITU-T G.711.
//
// Each function converts as many samples as the shorter of its two slices holds.
package g711

import "math/bits"

const (
	signBit = 0x80
	// muLawBias moves every µ-law segment boundary onto a power of two.
	muLawBias = 0x84
	// aLawMask inverts the even bits, as A-law does on the line.
	aLawMask = 0x55
)

var muLawLevels, aLawLevels = levels(muLawLevel), levels(aLawLevel)

// EncodeMuLaw writes one µ-law octet for each sample.
func EncodeMuLaw(dst []byte, pcm []int16) {
	for i := range min(len(dst), len(pcm)) {
		magnitude, sign := int(pcm[i]), 0
		if magnitude < 0 {
			magnitude, sign = -magnitude, signBit
		}
		magnitude = min(magnitude+muLawBias, 0x7FFF)
		segment := bits.Len(uint(magnitude)) - 8
		dst[i] = ^byte(sign | segment<<4 | magnitude>>(segment+3)&0x0F)
	}
}

// DecodeMuLaw writes one sample for each µ-law octet.
func DecodeMuLaw(pcm []int16, src []byte) {
	for i := range min(len(pcm), len(src)) {
		pcm[i] = muLawLevels[src[i]]
	}
}

// EncodeALaw writes one A-law octet for each sample.
func EncodeALaw(dst []byte, pcm []int16) {
	for i := range min(len(dst), len(pcm)) {
		magnitude, sign := int(pcm[i]), signBit
		if magnitude < 0 {
			magnitude, sign = ^magnitude, 0
		}
		segment := max(bits.Len(uint(magnitude))-8, 0)
		// The two lowest segments share one step size.
		step := magnitude >> (max(segment, 1) + 3) & 0x0F
		dst[i] = byte(sign|segment<<4|step) ^ aLawMask
	}
}

// DecodeALaw writes one sample for each A-law octet.
func DecodeALaw(pcm []int16, src []byte) {
	for i := range min(len(pcm), len(src)) {
		pcm[i] = aLawLevels[src[i]]
	}
}

func muLawLevel(octet byte) int16 {
	octet = ^octet
	magnitude := (int16(octet&0x0F)<<3+muLawBias)<<(octet>>4&7) - muLawBias
	if octet&signBit != 0 {
		return -magnitude
	}
	return magnitude
}

func aLawLevel(octet byte) int16 {
	octet ^= aLawMask
	magnitude := int16(octet&0x0F)<<4 + 8
	if segment := octet >> 4 & 7; segment > 0 {
		magnitude = (magnitude + 0x100) << (segment - 1)
	}
	if octet&signBit == 0 {
		return -magnitude
	}
	return magnitude
}

func levels(level func(byte) int16) (table [256]int16) {
	for octet := range table {
		table[octet] = level(byte(octet))
	}
	return table
}
