// Package xmltree reads and writes the small XML documents of SIP bodies. Reading ignores namespaces and the order
// of elements, because MCPTT implementations get both wrong.
package xmltree

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// Bounds that no document may pass, whatever it says.
const (
	MaxDepth = 1024
	MaxSize  = 256 << 10
)

// Element is an XML element. The methods that read it accept nil, which stands for an absent element.
type Element struct {
	name       string
	attributes []xml.Attr
	text       []byte
	children   []*Element
}

// Parse reads a document whose root has the given local name, and says how deeply it nests.
func Parse(data []byte, root string) (document *Element, depth int, err error) {
	if len(data) > MaxSize {
		return nil, 0, fmt.Errorf("XML of %d octets is larger than %d", len(data), MaxSize)
	}
	// The octets tell the encoding more reliably than the declaration does.
	if !utf8.Valid(data) {
		if data, err = charmap.ISO8859_1.NewDecoder().Bytes(data); err != nil {
			return nil, 0, err
		}
	}
	decoder := xml.NewDecoder(bytes.NewReader(data))
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	decoder.Strict = false // A bare ampersand in a name must not cost an emergency.
	var open []*Element
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return nil, depth, fmt.Errorf("the XML has no <%s> element", root)
		}
		if err != nil {
			return nil, depth, err
		}
		switch token := token.(type) {
		case xml.StartElement:
			element := &Element{name: token.Name.Local, attributes: token.Attr}
			if len(open) > 0 {
				open[len(open)-1].Add(element)
			} else if element.name != root {
				return nil, depth, fmt.Errorf("the XML's root is %.40q, not %q", element.name, root)
			}
			open = append(open, element)
			if depth = max(depth, len(open)); depth > MaxDepth {
				return nil, depth, fmt.Errorf("the XML nests deeper than %d levels", MaxDepth)
			}
		case xml.CharData:
			if len(open) > 0 {
				open[len(open)-1].text = append(open[len(open)-1].text, token...)
			}
		case xml.EndElement:
			if len(open) == 1 {
				return open[0], depth, nil
			}
			open = open[:len(open)-1]
		}
	}
}

// Child follows a path of local names, taking the first match at each step.
func (e *Element) Child(path ...string) *Element {
	for _, name := range path {
		matches := e.Children(name)
		if len(matches) == 0 {
			return nil
		}
		e = matches[0]
	}
	return e
}

// Children returns the children with this local name.
func (e *Element) Children(name string) []*Element {
	if e == nil {
		return nil
	}
	var matches []*Element
	for _, child := range e.children {
		if child.name == name {
			matches = append(matches, child)
		}
	}
	return matches
}

// Attribute returns the value of the attribute with this local name, trimmed.
func (e *Element) Attribute(name string) string {
	if e != nil {
		for _, attribute := range e.attributes {
			if attribute.Name.Local == name && attribute.Name.Space != "xmlns" {
				return strings.TrimSpace(attribute.Value)
			}
		}
	}
	return ""
}

// Value returns the element's trimmed text, whether it is bare or inside a wrapper such as mcpttURI.
func (e *Element) Value() string {
	if e == nil {
		return ""
	}
	if len(e.children) > 0 {
		e = e.children[0]
	}
	return string(bytes.TrimSpace(e.text))
}

// New makes an element. The attributes are pairs of name and value; those with an empty value are left out.
func New(name string, attributes ...string) *Element {
	e := &Element{name: name}
	for ; len(attributes) >= 2; attributes = attributes[2:] {
		if attributes[1] != "" {
			e.attributes = append(e.attributes, xml.Attr{Name: xml.Name{Local: attributes[0]}, Value: attributes[1]})
		}
	}
	return e
}

// Text makes an element that holds text, or nil if there is none.
func Text(name, text string) *Element {
	if text == "" {
		return nil
	}
	return &Element{name: name, text: []byte(text)}
}

// Add appends the children that are not nil, and returns e.
func (e *Element) Add(children ...*Element) *Element {
	for _, child := range children {
		if child != nil {
			e.children = append(e.children, child)
		}
	}
	return e
}

// OrNil returns e if it has children, and nil otherwise.
func (e *Element) OrNil() *Element {
	if len(e.children) == 0 {
		return nil
	}
	return e
}

// Document writes e as a document. Line breaks in values are escaped, so no value can pose as a MIME boundary.
func (e *Element) Document() []byte {
	out := bytes.NewBufferString(`<?xml version="1.0" encoding="UTF-8"?>` + "\r\n")
	e.write(out)
	return append(out.Bytes(), "\r\n"...)
}

func (e *Element) write(out *bytes.Buffer) {
	out.WriteString("<" + e.name)
	for _, attribute := range e.attributes {
		out.WriteString(" " + attribute.Name.Local + `="`)
		_ = xml.EscapeText(out, []byte(attribute.Value))
		out.WriteByte('"')
	}
	if len(e.text) == 0 && len(e.children) == 0 {
		out.WriteString("/>")
		return
	}
	out.WriteByte('>')
	_ = xml.EscapeText(out, e.text)
	for _, child := range e.children {
		child.write(out)
	}
	out.WriteString("</" + e.name + ">")
}
