package mcptt

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"crosspatch/mcptt/internal/xmltree"
)

// The location-info body: TS 24.379 F.3, with the coordinates of TS 23.032 6.1.

const (
	signBit   = 1 << 23
	fullRange = 1 << 24
)

func marshalLocation(location Location) []byte {
	current := xmltree.New("CurrentLocation")
	// These comparisons also turn away NaN.
	if location.Known && math.Abs(location.Latitude) <= 90 && math.Abs(location.Longitude) <= 180 {
		coordinate := func(name string, value int) *xmltree.Element {
			return xmltree.New(name, "type", "Normal").Add(xmltree.Text("threebytes", strconv.Itoa(value)))
		}
		current.Add(
			xmltree.New("CurrentCoordinate").Add(
				coordinate("longitude", encodeLongitude(location.Longitude)),
				coordinate("latitude", encodeLatitude(location.Latitude)),
			),
			xmltree.New("anyExt").Add(xmltree.Text("locTimestamp", formatTime(location.Time))).OrNil(),
		)
	}
	reportType := "NonEmergency"
	if location.Emergency {
		reportType = "Emergency"
	}
	return xmltree.New("location-info", "xmlns", "urn:3gpp:ns:mcpttLocationInfo:1.0").Add(
		xmltree.New("Report", "ReportType", reportType).Add(current),
	).Document()
}

func readLocation(root *xmltree.Element) (*Location, error) {
	report := root.Child("Report")
	if report == nil {
		return nil, errors.New("it has no <Report>")
	}
	location := &Location{Emergency: report.Attribute("ReportType") == "Emergency"}
	current := report.Child("CurrentLocation")
	point := current.Child("CurrentCoordinate")
	if point == nil {
		return location, nil
	}
	latitude, err := readCoordinate(point, "latitude")
	if err != nil {
		return nil, err
	}
	longitude, err := readCoordinate(point, "longitude")
	if err != nil {
		return nil, err
	}
	location.Known = true
	location.Latitude, location.Longitude = decodeLatitude(latitude), decodeLongitude(longitude)
	location.Time = parseTime(current.Child("anyExt", "locTimestamp").Value())
	return location, nil
}

func readCoordinate(point *xmltree.Element, name string) (int, error) {
	text := point.Child(name).Value()
	value, err := strconv.Atoi(text)
	if err != nil || value < 0 || value >= fullRange {
		return 0, fmt.Errorf("<%s>: %.20q is not a number from 0 to %d", name, text, fullRange-1)
	}
	return value, nil
}

// encodeLatitude gives sign and magnitude.
func encodeLatitude(degrees float64) int {
	code := min(int(math.Abs(degrees)*signBit/90), signBit-1)
	if degrees < 0 {
		code |= signBit
	}
	return code
}

// encodeLongitude gives two's complement.
func encodeLongitude(degrees float64) int {
	return int(math.Floor(degrees*fullRange/360)) & (fullRange - 1)
}

// The decoders return the middle of a code's range, so that a position passed on keeps its code.

func decodeLatitude(code int) float64 {
	degrees := (float64(code&^signBit) + 0.5) * 90 / signBit
	if code&signBit != 0 {
		return -degrees
	}
	return degrees
}

func decodeLongitude(code int) float64 {
	if code&signBit != 0 {
		code -= fullRange
	}
	return (float64(code) + 0.5) * 360 / fullRange
}

// formatTime gives an xs:dateTime, or nothing for the zero time.
func formatTime(t time.Time) string {
	if t = t.UTC(); t.IsZero() || t.Year() < 1 || t.Year() > 9999 {
		return ""
	}
	return t.Format(time.RFC3339)
}

// parseTime reads an xs:dateTime, as UTC if it names no zone. Anything else is the zero time.
func parseTime(text string) time.Time {
	t, err := time.Parse(time.RFC3339, text)
	if err != nil {
		t, _ = time.Parse("2006-01-02T15:04:05", text)
	}
	return t.UTC()
}
