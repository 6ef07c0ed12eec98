package sdp

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"crosspatch/media"
)

const (
	firstDynamicType = 96
	highestAMRWBMode = 8
)

// offeredFormats is our first offer, best first.
var offeredFormats = []media.Format{
	{Codec: media.AMRWB, PayloadType: 97},
	{Codec: media.AMRWB, PayloadType: 98, OctetAlign: true},
	{Codec: media.PCMU, PayloadType: 0},
	{Codec: media.PCMA, PayloadType: 8},
}

// usableFormats returns those of the stream's formats that we can use, in its order. A dynamic type without rtpmap
// is what we offered under that number, and otherwise AMR-WB, the codec that every MCPTT system must have.
func (s *stream) usableFormats(offered []media.Format) []media.Format {
	var usable []media.Format
	for _, name := range s.formats {
		number, err := strconv.ParseUint(name, 10, 7)
		format := media.Format{PayloadType: uint8(number)}
		if err != nil || indexOfType(usable, format.PayloadType) >= 0 {
			continue
		}
		switch encoding := strings.TrimSuffix(s.rtpmap[name], "/1"); {
		case encoding == "PCMU/8000", encoding == "" && number == 0:
			format.Codec = media.PCMU
		case encoding == "PCMA/8000", encoding == "" && number == 8:
			format.Codec = media.PCMA
		case encoding == "AMR-WB/16000", encoding == "" && number >= firstDynamicType:
			format.Codec = media.AMRWB
			if n := indexOfType(offered, format.PayloadType); n >= 0 && encoding == "" {
				format = offered[n]
			}
			if !readAMRParameters(&format, s.fmtp[name]) {
				continue
			}
		default:
			continue
		}
		usable = append(usable, format)
	}
	return usable
}

func indexOfType(formats []media.Format, payloadType uint8) int {
	return slices.IndexFunc(formats, func(f media.Format) bool { return f.PayloadType == payloadType })
}

// readAMRParameters applies the parameters of RFC 4867 8.1, and says whether we can honour them.
func readAMRParameters(format *media.Format, parameters string) bool {
	for item := range strings.SplitSeq(strings.ReplaceAll(parameters, " ", ""), ";") {
		switch name, value, _ := strings.Cut(item, "="); name {
		case "octet-align":
			format.OctetAlign = value != "0"
		case "mode-change-period":
			format.ModeChangePeriod2 = value == "2"
		case "mode-change-neighbor":
			format.ModeChangeNeighbor = value == "1"
		case "mode-set":
			format.Modes = 0
			for word := range strings.SplitSeq(value, ",") {
				mode, err := strconv.ParseUint(word, 10, 8)
				if err != nil || mode > highestAMRWBMode {
					return false
				}
				format.Modes |= 1 << mode
			}
		case "crc", "robust-sorting":
			if value != "0" {
				return false
			}
		case "interleaving":
			return false
		}
	}
	return true
}

// formatLines gives a format's rtpmap and fmtp. RFC 4867 8.3.1 has an answer repeat octet-align and mode-set.
func formatLines(format media.Format) []string {
	rtpmap := fmt.Sprintf("a=rtpmap:%d ", format.PayloadType)
	switch format.Codec {
	case media.PCMU:
		return []string{rtpmap + "PCMU/8000"}
	case media.PCMA:
		return []string{rtpmap + "PCMA/8000"}
	}
	fmtp := fmt.Sprintf("a=fmtp:%d ", format.PayloadType)
	if format.OctetAlign {
		fmtp += "octet-align=1;"
	}
	var modes []string
	for mode := range highestAMRWBMode + 1 {
		if format.Modes&(1<<mode) != 0 {
			modes = append(modes, strconv.Itoa(mode))
		}
	}
	if modes != nil {
		fmtp += "mode-set=" + strings.Join(modes, ",") + ";"
	}
	return []string{rtpmap + "AMR-WB/16000", fmtp + "mode-change-capability=2;max-red=0"}
}
