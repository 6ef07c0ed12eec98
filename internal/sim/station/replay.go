package station

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/pion/rtp"

	"crosspatch/internal/p25rtp"
	"crosspatch/internal/sim/air"
)

// Packet is one RTP packet to replay. It has no address: it only ever goes to the connected gateway.
type Packet struct {
	// At is the time since the first packet.
	At  time.Duration
	RTP []byte
}

// ReadCapture returns the DFSI voice packets of the end that talks most in a pcap file. Calls look the same in both
// directions, so that end need not have been the station.
func ReadCapture(path string) ([]Packet, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	reader, err := pcapgo.NewReader(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	type side struct {
		start   time.Time
		octets  int
		packets []Packet
	}
	sides, busiest := map[[2]gopacket.Flow]*side{}, &side{}
	for {
		data, info, err := reader.ReadPacketData()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		captured := gopacket.NewPacket(data, reader.LinkType(), gopacket.Lazy)
		udp, ok := captured.TransportLayer().(*layers.UDP)
		var packet rtp.Packet
		if !ok || packet.Unmarshal(udp.Payload) != nil || packet.PayloadType != p25rtp.PayloadType {
			continue
		}
		key := [2]gopacket.Flow{captured.NetworkLayer().NetworkFlow(), udp.TransportFlow()}
		if sides[key] == nil {
			sides[key] = &side{start: info.Timestamp}
		}
		from := sides[key]
		from.packets = append(from.packets, Packet{At: info.Timestamp.Sub(from.start), RTP: udp.Payload})
		if from.octets += len(packet.Payload); from.octets > busiest.octets {
			busiest = from
		}
	}
	if len(busiest.packets) == 0 {
		return nil, fmt.Errorf("%s holds no DFSI voice", path)
	}
	return busiest.packets, nil
}

// Replay sends the packets unchanged, at their own pace except that no pause is longer than maxPause.
func (s *Station) Replay(ctx context.Context, packets []Packet, maxPause time.Duration) error {
	if err := s.WaitConnected(ctx); err != nil {
		return err
	}
	due := time.Now()
	for i, packet := range packets {
		if i > 0 {
			due = due.Add(min(packet.At-packets[i-1].At, maxPause))
		}
		if err := air.SleepUntil(ctx, due); err != nil {
			return err
		}
		s.mu.Lock()
		err := s.write(packet.RTP)
		s.mu.Unlock()
		if err != nil {
			return err
		}
	}
	return nil
}
