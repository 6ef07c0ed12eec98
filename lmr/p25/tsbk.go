package p25

import (
	"encoding/binary"
	"errors"
	"fmt"

	"crosspatch/lmr"
)

// TSBK is a single signalling block with its CRC. An opcode means one thing from a radio and another towards it,
// so the caller must know the direction.
type TSBK [12]byte

const (
	opAcknowledge = 0x20
	opCancel      = 0x23
	opAlarm       = 0x27

	lastBlock      = 0x80
	protectedBlock = 0x40
	serviceValid   = 0x80
	opcodeMask     = 0x3F

	specialManDown   = 0x01
	specialVehicle   = 0x02
	specialAccessory = 0x04

	reasonButton    = "button"
	reasonManDown   = "man-down"
	reasonVehicle   = "vehicle-sensor"
	reasonAccessory = "accessory"
)

// ParseTSBK reads the block at the start of data and checks its CRC.
func ParseTSBK(data []byte) (TSBK, error) {
	if len(data) < len(TSBK{}) {
		return TSBK{}, fmt.Errorf("signalling block has %d octets, not 12", len(data))
	}
	block := TSBK(data)
	if block.sealed() != block {
		return TSBK{}, errors.New("signalling block fails its CRC")
	}
	return block, nil
}

func (b TSBK) sealed() TSBK {
	var crc uint16
	for _, octet := range b[:10] {
		crc ^= uint16(octet) << 8
		for range 8 {
			crc = crc<<1 ^ crc>>15*0x1021
		}
	}
	binary.BigEndian.PutUint16(b[10:], ^crc)
	return b
}

// opcode says what the block is, given its direction.
func (b TSBK) opcode() uint8 { return b[0] & opcodeMask }

func (b TSBK) is(opcode uint8) bool {
	return b[0]&protectedBlock == 0 && standardMaker(b[1]) && b.opcode() == opcode
}

// Alarm reads a block that came from a radio as an emergency alarm or its cancel.
func (b TSBK) Alarm() (lmr.Alarm, bool) {
	alarm := lmr.Alarm{Unit: namedUnit(readUnit(b[7:])), Talkgroup: namedGroup(readGroup(b[5:]))}
	switch {
	case b.is(opCancel) && b[2]&opcodeMask == opAlarm:
		alarm.Cancel = true
		if b[2]&serviceValid == 0 {
			alarm.Talkgroup = 0
		}
	case !b.is(opAlarm):
		return lmr.Alarm{}, false
	case b[2]&specialManDown != 0:
		alarm.Reason = reasonManDown
	case b[2]&specialVehicle != 0:
		alarm.Reason = reasonVehicle
	case b[2]&specialAccessory != 0:
		alarm.Reason = reasonAccessory
	default:
		alarm.Reason = reasonButton
	}
	return alarm, true
}

// AlarmTSBK returns the block with which a radio raises or cancels the alarm.
func AlarmTSBK(alarm lmr.Alarm) TSBK {
	block := TSBK{lastBlock | opAlarm}
	switch {
	case alarm.Cancel:
		block = TSBK{lastBlock | opCancel, 0, serviceValid | opAlarm, 0, byte(OptionEmergency)}
	case alarm.Reason == reasonManDown:
		block[2] = specialManDown
	case alarm.Reason == reasonVehicle:
		block[2] = specialVehicle
	case alarm.Reason == reasonAccessory:
		block[2] = specialAccessory
	}
	putGroup(block[5:], alarm.Talkgroup)
	putUnit(block[7:], alarm.Unit)
	return block.sealed()
}

// AcknowledgeTSBK returns the block that tells a radio that its alarm, or its cancel, has arrived.
func AcknowledgeTSBK(unit lmr.Unit) TSBK {
	block := TSBK{lastBlock | opAcknowledge, 0, serviceValid | opAlarm}
	putUnit(block[7:], unit)
	return block.sealed()
}

// Acknowledged reads a block that goes towards the radios as the acknowledgement of a unit's alarm.
func (b TSBK) Acknowledged() (lmr.Unit, bool) {
	if !b.is(opAcknowledge) || b[2]&opcodeMask != opAlarm {
		return 0, false
	}
	return readUnit(b[7:]), true
}

// String reads opcode 0x27 as an alarm: the gateway never sends the deny that shares it.
func (b TSBK) String() string {
	if unit, ok := b.Acknowledged(); ok {
		return fmt.Sprintf("alarm acknowledged, unit %d", unit)
	}
	alarm, ok := b.Alarm()
	switch {
	case !ok:
		return fmt.Sprintf("TSBK opcode %#02x, %x", b.opcode(), b[:])
	case alarm.Cancel:
		return fmt.Sprintf("alarm cancelled, unit %d, group %d", alarm.Unit, alarm.Talkgroup)
	}
	return fmt.Sprintf("EMERGENCY alarm (%s), unit %d, group %d", alarm.Reason, alarm.Unit, alarm.Talkgroup)
}
