package cable

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"crosspatch/internal/testenv"
)

// Kenwood is a radio on its PC interface. It obeys the key and unkey commands, and accepts polls and texts.
type Kenwood struct {
	*Serial

	mu       sync.Mutex
	pending  string
	commands []string
	keyed    bool
}

// NewKenwood makes a radio that is plugged in. Like a real one, it stays keyed when its cable is pulled.
func NewKenwood(t testing.TB) *Kenwood {
	t.Helper()
	k := &Kenwood{}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.Serial = NewSerial(t, k.take)
	return k
}

func (k *Kenwood) take(data []byte) {
	k.mu.Lock()
	defer k.mu.Unlock()
	frames := strings.Split(k.pending+string(data), "\x03")
	k.pending = frames[len(frames)-1]
	for _, frame := range frames[:len(frames)-1] {
		body := frame[strings.LastIndexByte(frame, 0x02)+1:]
		k.commands = append(k.commands, body)
		if body == "A" || body == "C" {
			k.keyed = body == "A"
			k.Frame(body)
		} else {
			k.Frame("0")
		}
	}
}

// Frame sends a body between STX and ETX, such as "I110040021004002" or "gI1U03001U03001".
func (k *Kenwood) Frame(body string) { k.Send("\x02" + body + "\x03") }

// Sentence frames and sends the text between "$" and "*", such as "PKLID,00,100,1001,99,00,", with its checksum.
func (k *Kenwood) Sentence(text string) { k.Frame(NMEA(text)) }

// NMEA makes a whole sentence of the text between "$" and "*".
func NMEA(text string) string {
	var sum byte
	for _, b := range []byte(text) {
		sum ^= b
	}
	return fmt.Sprintf("$%s*%02X\r\n", text, sum)
}

// Commands returns the bodies of all frames from the gateway.
func (k *Kenwood) Commands() []string {
	k.mu.Lock()
	defer k.mu.Unlock()
	return slices.Clone(k.commands)
}

// Keyed reports whether the radio is transmitting by a serial command.
func (k *Kenwood) Keyed() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.keyed
}

// AwaitKeyed waits until the radio is transmitting by a serial command, or is not.
func (k *Kenwood) AwaitKeyed(keyed bool) {
	k.t.Helper()
	testenv.Eventually(k.t, fmt.Sprintf("the Kenwood to have keyed=%t", keyed), func() bool { return k.Keyed() == keyed })
}
