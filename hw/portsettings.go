package hw

import (
	"context"
	"fmt"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"crosspatch/lmr"
)

// PortSettings names a serial port. A driver embeds it inline in its settings.
type PortSettings struct {
	Port        string `yaml:"port" doc:"The serial device, or tcp://host:port for a serial device server."`
	Baud        int    `yaml:"baud" doc:"The speed in bit/s. A device server's speed is set on the server."`
	StopBits    int    `yaml:"stop_bits" doc:"1 or 2, after eight data bits without parity. 0 means 1."`
	FlowControl bool   `yaml:"flow_control" doc:"Use RTS/CTS flow control."`
}

// Remote reports whether the port is on a device server, where it has no control lines.
func (s PortSettings) Remote() bool { return strings.HasPrefix(s.Port, "tcp://") }

func (s PortSettings) address() string { return strings.TrimPrefix(s.Port, "tcp://") }

// Check validates the values without touching the device.
func (s PortSettings) Check() []lmr.Problem {
	var problems []lmr.Problem
	add := func(key, message, cure string) {
		problems = append(problems, lmr.Problem{Key: key, Message: message, Cure: cure})
	}
	const portCure = "give a device's full path, such as /dev/ttyUSB0, or tcp://host:port"
	switch {
	case s.Port == "":
		add("port", "no port is named", portCure)
	case s.Remote():
		host, port, err := net.SplitHostPort(s.address())
		number, portErr := strconv.ParseUint(port, 10, 16)
		if err != nil || portErr != nil || number == 0 || host == "" {
			add("port", fmt.Sprintf("%q lacks a host or a port number", s.Port), portCure)
		}
	case !filepath.IsAbs(s.Port):
		add("port", fmt.Sprintf("%q is neither a full path nor a tcp:// address", s.Port), portCure)
	}
	if _, ok := speeds[s.Baud]; !ok {
		add("baud", fmt.Sprintf("%d is not a standard speed", s.Baud),
			"use one of "+strings.Trim(fmt.Sprint(slices.Sorted(maps.Keys(speeds))), "[]"))
	}
	if s.StopBits < 0 || s.StopBits > 2 {
		add("stop_bits", fmt.Sprintf("a character cannot have %d stop bits", s.StopBits), "use 1 or 2")
	}
	return problems
}

// Diagnose checks that the port is there and may be used. It does not open a device, because that raises RTS and DTR.
func (s PortSettings) Diagnose(ctx context.Context) []lmr.Problem {
	if !s.Remote() {
		return diagnoseDevice("port", s.Port)
	}
	link, err := dialServer(ctx, s.address())
	if err != nil {
		return []lmr.Problem{{Key: "port", Message: err.Error(),
			Cure: "check the device server's address, that it is in raw TCP mode, and that nothing else is connected"}}
	}
	_ = link.Close()
	return nil
}

func diagnoseDevice(key, path string) []lmr.Problem {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return []lmr.Problem{{Key: key, Message: err.Error(), Cure: "plug the device in, or correct its path"}}
	case info.Mode()&os.ModeCharDevice == 0:
		return []lmr.Problem{{Key: key, Message: path + " is not a device", Cure: "correct the path"}}
	case unix.Access(path, unix.R_OK|unix.W_OK) != nil:
		return []lmr.Problem{{Key: key, Message: "this user may not read and write " + path,
			Cure: "add the user to the device's group (dialout for a serial port), or give access in a udev rule"}}
	}
	return nil
}
