// Package hw drives the hardware between the gateway and a radio: serial ports, control lines and audio paths.
// It knows no radio protocol. Its Keyer is the one owner of keying for every driver.
package hw
