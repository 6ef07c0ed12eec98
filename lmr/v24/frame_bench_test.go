package v24

import (
	"context"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"crosspatch/hw"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
	"crosspatch/lmr/p25"
)

// BenchmarkFrameOutAndIn sends each frame through a port to a device server, and receives what arrives there.
func BenchmarkFrameOutAndIn(b *testing.B) {
	for _, adapter := range []string{adapterBoard, adapterHDLC} {
		b.Run(adapter, func(b *testing.B) {
			host := &p25test.Discard{}
			opened, err := patientSettings("/dev/null", adapter).Open(lmr.Channel{Host: host})
			must(b, err)
			d := opened.(*driver)
			defer d.channel.Close()
			d.adapter = d.settings.newAdapter(d)
			var far io.Reader
			d.out.port, far = portToServer(b)
			d.out.streaming = true
			framer, buffer := p25.NewFramer(p25.Call{Source: 197, Group: 819}.LinkControl()), make([]byte, 256)
			b.ReportAllocs()
			for b.Loop() {
				must(b, d.out.Send(framer.NextSilence()))
				n, err := far.Read(buffer)
				must(b, err)
				d.adapter.feed(time.Now(), buffer[:n])
			}
			if host.Frames != b.N {
				b.Errorf("%d of %d frames came back", host.Frames, b.N)
			}
		})
	}
}

func portToServer(b *testing.B) (*hw.Port, io.Reader) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(b, err)
	defer listener.Close()
	up := make(chan struct{})
	observer := hw.Observer{OnState: func(bool, string) {
		select {
		case <-up:
		default:
			close(up)
		}
	}}
	port := hw.NewPort(hw.PortSettings{Port: "tcp://" + listener.Addr().String()}, hw.PortOptions{Observer: observer})
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { port.Run(ctx) })
	far, err := listener.Accept()
	must(b, err)
	b.Cleanup(func() {
		stop()
		running.Wait()
		_ = far.Close()
	})
	<-up
	return port, far
}
