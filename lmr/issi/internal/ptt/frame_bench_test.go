package ptt

import (
	"encoding/binary"
	"testing"

	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
	"crosspatch/lmr/p25"
)

// speaking returns a call of ours that has the floor, and gives each datagram that it sends to write.
func speaking(b *testing.B, write func([]byte)) *Call {
	call := newBench(b)
	end := call.addLeg(true)
	call.key(lmr.Transmit{Unit: 197})
	end.Write = func(_ Packet, datagram []byte) { write(datagram) }
	return call.Call
}

func BenchmarkSendFrame(b *testing.B) {
	sent := 0
	call := speaking(b, func([]byte) { sent++ })
	b.ReportAllocs()
	for b.Loop() {
		call.Speak(p25.Silence(0), false)
	}
	equal(b, "the count of packets", sent, b.N)
}

func BenchmarkReceiveFrame(b *testing.B) {
	var datagrams [][]byte
	source := speaking(b, func(datagram []byte) { datagrams = append(datagrams, append([]byte{}, datagram...)) })
	for range p25.SuperframeLength {
		source.Speak(p25.Silence(0), false)
	}
	call, host := newBench(b), &p25test.Discard{}
	call.Host = host
	end := call.addLeg(false)
	b.ReportAllocs()
	for n := 0; b.Loop(); n++ {
		datagram := datagrams[n%len(datagrams)]
		binary.BigEndian.PutUint16(datagram[2:], uint16(n))
		packet, _ := Parse(datagram)
		end.Receive(packet)
	}
	equal(b, "the count of frames", host.Frames, b.N)
}
