package config

import (
	"encoding"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

// forms says how to write the types whose own errors speak of Go.
var forms = map[reflect.Type]string{
	reflect.TypeFor[time.Duration]():  "a time with its unit, such as 500ms, 30s, 5m, 2h or 90d",
	reflect.TypeFor[netip.Addr]():     "an IP address, such as 127.0.0.1",
	reflect.TypeFor[netip.AddrPort](): "an IP address and a port, such as 127.0.0.1:5000",
	reflect.TypeFor[netip.Prefix]():   "a network, such as 127.0.0.0/8",
	reflect.TypeFor[Address]():        "udp://, tcp:// or tls:// and host:port, such as udp://127.0.0.1:5060",
	reflect.TypeFor[PortRange]():      "the first and the last port, such as 20000-21999",
}

// describe says how a value of a type is written.
func describe(t reflect.Type) string {
	switch zero := reflect.Zero(t); {
	case forms[t] != "":
		return forms[t]
	case isText(t):
		return "a value"
	case t.Kind() == reflect.Bool:
		return "true or false"
	case zero.CanUint() && t.Bits() < 32:
		return fmt.Sprintf("a whole number up to %d, in decimal or as 0x hex", 1<<t.Bits()-1)
	case zero.CanUint(), zero.CanInt():
		return "a whole number, in decimal or as 0x hex"
	case zero.CanFloat():
		return "a number, such as 12.65"
	default:
		return "text"
	}
}

// setScalar parses text into value. Its error is the cure.
func setScalar(value reflect.Value, text string) error {
	if target, ok := value.Addr().Interface().(encoding.TextUnmarshaler); ok {
		// A failed attempt may leave half a value, on which later checks would trip.
		before := reflect.ValueOf(value.Interface())
		err := target.UnmarshalText([]byte(text))
		if err != nil {
			value.Set(before)
		}
		if err == nil || forms[value.Type()] == "" {
			return err
		}
	} else if setPlain(value, text) {
		return nil
	}
	return errors.New("write " + describe(value.Type()))
}

func setPlain(value reflect.Value, text string) bool {
	switch {
	case value.Type() == reflect.TypeFor[time.Duration]():
		duration, ok := parseDuration(text)
		if !ok {
			return false
		}
		value.SetInt(int64(duration))
	case value.Kind() == reflect.String:
		value.SetString(text)
	case value.Kind() == reflect.Bool:
		switch strings.ToLower(text) {
		case "true", "yes", "on":
			value.SetBool(true)
		case "false", "no", "off":
			value.SetBool(false)
		default:
			return false
		}
	case value.CanInt():
		digits, negative := strings.CutPrefix(text, "-")
		magnitude, ok := parseWhole(digits)
		number := int64(magnitude)
		if negative {
			number = -number
		}
		if !ok || value.OverflowInt(number) {
			return false
		}
		value.SetInt(number)
	case value.CanUint():
		number, ok := parseWhole(text)
		if !ok || value.OverflowUint(number) {
			return false
		}
		value.SetUint(number)
	case value.CanFloat():
		number, err := strconv.ParseFloat(text, 64)
		if err != nil || math.IsNaN(number) || math.IsInf(number, 0) {
			return false
		}
		value.SetFloat(number)
	default:
		return false
	}
	return true
}

// parseWhole reads decimal or 0x hex. Radio IDs are often padded with zeros, so there is no octal.
func parseWhole(text string) (uint64, bool) {
	base := 10
	if strings.HasPrefix(text, "0x") || strings.HasPrefix(text, "0X") {
		text, base = text[2:], 16
	}
	number, err := strconv.ParseUint(text, base, 63)
	return number, err == nil
}

func parseDuration(text string) (time.Duration, bool) {
	text = strings.ReplaceAll(text, " ", "")
	if digits, ok := strings.CutSuffix(text, "d"); ok {
		days, err := strconv.ParseUint(digits, 10, 16)
		return time.Duration(days) * day, err == nil
	}
	duration, err := time.ParseDuration(text)
	return duration, err == nil && duration >= 0
}

// formatDuration writes a time in the largest unit that keeps it whole.
func formatDuration(duration time.Duration) string {
	for _, unit := range []struct {
		size time.Duration
		name string
	}{{day, "d"}, {time.Hour, "h"}, {time.Minute, "m"}, {time.Second, "s"}} {
		if duration != 0 && duration%unit.size == 0 {
			return fmt.Sprintf("%d%s", int64(duration/unit.size), unit.name)
		}
	}
	return duration.String()
}
