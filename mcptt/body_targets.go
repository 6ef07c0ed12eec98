package mcptt

import "crosspatch/mcptt/internal/xmltree"

// The resource-lists body: RFC 4826 and RFC 5366.

func marshalTargets(targets []string) []byte {
	list := xmltree.New("list")
	for _, target := range targets {
		list.Add(xmltree.New("entry", "uri", target))
	}
	return xmltree.New("resource-lists", "xmlns", "urn:ietf:params:xml:ns:resource-lists").Add(list).Document()
}

// readTargets returns the entries of the lists under parent, however they nest.
func readTargets(parent *xmltree.Element) []string {
	var targets []string
	for _, entry := range parent.Children("entry") {
		if uri := NormaliseID(entry.Attribute("uri")); uri != "" {
			targets = append(targets, uri)
		}
	}
	for _, list := range parent.Children("list") {
		targets = append(targets, readTargets(list)...)
	}
	return targets
}
