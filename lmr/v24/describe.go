package v24

import "bytes"

// Describe gives one readable line for a record, which may be bare, in a DVM-V24 frame or in an HDLC frame, and for
// the other HDLC frames.
func Describe(data []byte) (string, error) {
	if frame := unstuff(bytes.TrimSuffix(data, []byte{flag})); frame != nil {
		data = frame
	}
	switch {
	case len(data) < 2:
	case len(data) > 4 && data[0] == markShort && data[2] == commandRecord:
		data = data[4:]
	case data[0] != addressLink && data[0] != addressRecords && data[0] != addressConsole:
	case data[1] == controlUI:
		data = data[2:]
	default:
		return describeHDLC(data), nil
	}
	r, err := parseRecord(data)
	if err != nil {
		return "", err
	}
	return r.String(), nil
}
