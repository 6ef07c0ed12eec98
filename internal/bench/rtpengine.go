package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"

	"crosspatch/media/voice"
)

// amrPacket is the size of RTP that holds one 12.65 frame in the bandwidth-efficient form.
const amrPacket = 12 + 33

func (r *run) checkRTPEngine() (err error) {
	if r.RTPEngine == "" {
		return nil
	}
	if r.RTPEngine, err = exec.LookPath(r.RTPEngine); err != nil {
		return fmt.Errorf("rtpengine cannot be run: %w", err)
	}
	r.RTPEngine, err = filepath.Abs(r.RTPEngine)
	return err
}

// engine is rtpengine, and our end of its control protocol.
type engine struct {
	*process
	control *socket
	port    int
	serial  int
}

// measureRTPEngine gives rtpengine the gateway's PCMU load. Its packaged configuration would listen everywhere.
func (r *run) measureRTPEngine(ctx context.Context) (l load, err error) {
	free, err := freeAddresses(1)
	if err != nil {
		return l, err
	}
	e := &engine{port: int(netip.MustParseAddrPort(free[0]).Port())}
	if e.control, err = openSocket(); err != nil {
		return l, err
	}
	defer e.control.close()
	e.process, err = startProcess(r.dir, r.RTPEngine, "--config-file=none", "--table=-1", "--interface=127.0.0.1",
		"--listen-ng="+free[0], "--foreground", "--log-stderr", "--log-level=4",
		fmt.Sprint("--port-min=", firstMediaPort), fmt.Sprint("--port-max=", lastMediaPort))
	if err != nil {
		return l, err
	}
	defer e.stop()
	c := &crowd{}
	for call := range r.calls {
		var ends [2]*socket
		for i := range ends {
			if ends[i], err = openSocket(); err != nil {
				return l, err
			}
			defer ends[i].close()
		}
		t, err := e.connect(ctx, call, ends[0], ends[1], r.speech)
		if err != nil {
			return l, errors.Join(err, e.fault())
		}
		c.talkers = append(c.talkers, t)
	}
	if err := c.leadIn(ctx, 1); err != nil {
		return l, errors.Join(err, e.fault())
	}
	noCounters := func(context.Context) (counters, error) { return counters{}, nil }
	if l, err = r.measureSpeech(ctx, c, meter{e.process, noCounters}, r.frames); err != nil {
		return l, err
	}
	if size := c.talkers[0].sinks()[0].lastSize; size != amrPacket || len(l.delays) < r.frames*r.calls {
		return l, fmt.Errorf("it did not turn every frame into AMR-WB 12.65: %d packets, the last of %d octets",
			len(l.delays), size)
	}
	return l, e.fault()
}

func (e *engine) connect(ctx context.Context, call int, radio, phone *socket, words *speech) (*talker, error) {
	names := bencode("call-id", fmt.Sprint(call), "from-tag", "radio")
	offer := fmt.Sprintf(sessionLines+"m=audio %d RTP/AVP 0\r\n", radio.port)
	reply, err := e.ask(ctx, names+bencode("command", "offer", "sdp", offer, "codec")+
		"d"+bencode("mask")+"l3:alle"+bencode("transcode")+"l"+bencode("AMR-WB/16000/1/12650//mode-set=2")+"ee")
	if err != nil {
		return nil, err
	}
	if !bytes.Contains(reply, []byte("a=rtpmap:96 AMR-WB/")) {
		return nil, errors.New("it cannot encode AMR-WB, for which it needs libavcodec-extra")
	}
	answer := fmt.Sprintf(sessionLines+"m=audio %d RTP/AVP 96\r\na=rtpmap:96 AMR-WB/16000\r\na=fmtp:96 mode-set=2\r\n",
		phone.port)
	if reply, err = e.ask(ctx, names+bencode("command", "answer", "to-tag", "phone", "sdp", answer)); err != nil {
		return nil, err
	}
	send := rtpSender(radio, numberIn(reply, audioPort), 0, voice.Samples)
	return &talker{
		send:  func(frame int) error { return send(words.muLawOrSilence(frame)) },
		end:   func() error { return nil },
		sinks: func() []*socket { return []*socket{phone} },
	}, nil
}

// ask repeats a command until it is answered. Its cookie makes that safe.
func (e *engine) ask(ctx context.Context, fields string) (reply []byte, err error) {
	e.serial++
	cookie, buffer, polls := fmt.Appendf(nil, "%d ", e.serial), make([]byte, 4096), 0
	err = await(ctx, "an answer", func() bool {
		if polls++; polls%100 == 1 {
			_ = e.control.send(fmt.Appendf(nil, "%sd%se", cookie, fields), e.port)
		}
		reply, _ = e.control.receive(buffer)
		return bytes.HasPrefix(reply, cookie) || e.fault() != nil
	})
	if err == nil && !bytes.Contains(reply, []byte(bencode("result", "ok"))) {
		err = fmt.Errorf("it did not take the call: %q", reply)
	}
	return reply, err
}

func bencode(texts ...string) (encoded string) {
	for _, text := range texts {
		encoded += fmt.Sprintf("%d:%s", len(text), text)
	}
	return encoded
}
