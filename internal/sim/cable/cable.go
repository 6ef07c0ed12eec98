// Package cable holds what tests plug into a gateway in place of a radio's cables: a serial port that can be pulled
// out, a CM108's pins, a USRP end and a Kenwood radio. It shares no code with the drivers.
package cable
