package store

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"time"
)

// Every value in a file is a frame. It names its own key and has a checksum, which bbolt's pages lack, so damage
// is noticed and a frame can be found again without the tree above it. Numbers are big-endian.
//
//	0 magic   4 CRC-32C of all that follows   8 kind   9 commit   17 Unix seconds   25 nanoseconds
//	29 key length   33 value length   37 key, value
//
// Later formats must keep this layout for the frame that holds the format's number.
const (
	frameMagic  = "\xffCP\x00"
	frameHeader = 37
)

type frameKind byte

const (
	formatFrame    frameKind = 'F'
	valueFrame     frameKind = 'V'
	tombstoneFrame frameKind = 'T'
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func encodeFrame(kind frameKind, commit uint64, r Record) []byte {
	b := append(make([]byte, 0, frameHeader+len(r.Key)+len(r.Value)), frameMagic...)
	b = append(b, 0, 0, 0, 0, byte(kind))
	b = binary.BigEndian.AppendUint64(b, commit)
	b = binary.BigEndian.AppendUint64(b, uint64(r.Time.Unix()))
	b = binary.BigEndian.AppendUint32(b, uint32(r.Time.Nanosecond()))
	b = binary.BigEndian.AppendUint32(b, uint32(len(r.Key)))
	b = binary.BigEndian.AppendUint32(b, uint32(len(r.Value)))
	b = append(append(b, r.Key...), r.Value...)
	binary.BigEndian.PutUint32(b[4:], crc32.Checksum(b[8:], castagnoli))
	return b
}

// frame is the bytes of one frame whose checksum holds.
type frame []byte

// parseFrame returns the frame at the start of b, or nil.
func parseFrame(b []byte) frame {
	if len(b) < frameHeader || string(b[:4]) != frameMagic {
		return nil
	}
	size := frameHeader + uint64(binary.BigEndian.Uint32(b[29:])) + uint64(binary.BigEndian.Uint32(b[33:]))
	if size > uint64(len(b)) || crc32.Checksum(b[8:size], castagnoli) != binary.BigEndian.Uint32(b[4:]) {
		return nil
	}
	return frame(b[:size])
}

func (f frame) kind() frameKind { return frameKind(f[8]) }
func (f frame) commit() uint64  { return binary.BigEndian.Uint64(f[9:]) }
func (f frame) key() []byte     { return f[frameHeader:][:binary.BigEndian.Uint32(f[29:])] }
func (f frame) value() []byte   { return f[frameHeader+len(f.key()):] }

func (f frame) time() time.Time {
	return time.Unix(int64(binary.BigEndian.Uint64(f[17:])), int64(binary.BigEndian.Uint32(f[25:]))).UTC()
}

func (f frame) record() Record {
	r := Record{Key: string(f.key()), Time: f.time()}
	if f.kind() != tombstoneFrame {
		r.Value = bytes.Clone(f.value())
	}
	return r
}
