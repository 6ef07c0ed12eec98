package issi

import (
	"strings"
	"testing"

	"crosspatch/internal/config"
	"crosspatch/lmr"
)

func TestSettings(t *testing.T) {
	const good = "listen: 127.0.0.1:5062\nrfss: " + ourName + "\npeers: {" + peerName + ": 127.0.0.1:5064}\n"
	for keys, want := range map[string]string{
		Protocol.Example: "",
		good + "homes: {819: 02.AD5.bee07.p25dr}\nmedia_networks: [127.0.0.0/8]": "",
		good + "homes: {819: 09.ad5.bee07.p25dr}":                                `"09.ad5.bee07.p25dr" is not a peer`,
		good + "homes: {70000: " + peerName + "}":                                "70000 is not between 1 and 65534",
		good + "codec: PCMU":                                                     `"PCMU" is not a name`,
		good + "heartbeat: 1500ms":                                               "not a whole number of seconds",
		strings.Replace(good, ourName, "3.ad5.bee07", 1):                         "is not the name of an RFSS",
		strings.Replace(good, ourName, peerName, 1):                              "is used twice",
		strings.Replace(good, "5064", "5062", 1):                                 "is our own address",
		"rfss: " + ourName:                                                       "there is no peer",
	} {
		text := "version: 1\nmcptt: {identity: sip:iwf@lmr.example}\nchannels:\n  trunked:\n    driver: issi\n    " +
			strings.ReplaceAll(keys, "\n", "\n    ")
		_, err := config.Parse("gateway.yaml", []byte(text), []lmr.Protocol{Protocol})
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("for\n%s\ngot %v, want %q", keys, err, want)
		}
	}
}
