package mcptt

import (
	"fmt"

	"crosspatch/mcptt/internal/xmltree"
)

// The PIDF body about affiliation: RFC 3863 and TS 24.379 9.3.1.

func marshalPresence(presence Presence) []byte {
	root := xmltree.New("presence", "xmlns", "urn:ietf:params:xml:ns:pidf",
		"xmlns:mcpttPI10", "urn:3gpp:ns:mcpttPresInfo:1.0", "entity", presence.Group)
	statusOf := map[string]*xmltree.Element{}
	for _, affiliation := range presence.Affiliations {
		status := statusOf[affiliation.User]
		if status == nil {
			status = xmltree.New("status")
			statusOf[affiliation.User] = status
			root.Add(xmltree.New("tuple", "id", affiliation.User).Add(status))
		}
		status.Add(xmltree.New("mcpttPI10:affiliation",
			"client", affiliation.Client, "expires", formatTime(affiliation.Expires)))
	}
	return root.Add(xmltree.Text("mcpttPI10:p-id", presence.PID)).Document()
}

// readPresence reads either form. The per-user form can name many groups: it is read for the wanted one,
// or without a wish for the first.
func readPresence(root *xmltree.Element, wanted string) (*Presence, error) {
	entity := NormaliseID(root.Attribute("entity"))
	presence := &Presence{Group: entity, PID: root.Child("p-id").Value()}
	for _, tuple := range root.Children("tuple") {
		for _, element := range tuple.Child("status").Children("affiliation") {
			affiliation := Affiliation{
				User:    NormaliseID(tuple.Attribute("id")),
				Client:  element.Attribute("client"),
				Expires: parseTime(element.Attribute("expires")),
			}
			if group := NormaliseID(element.Attribute("group")); group != "" && group != entity {
				if wanted == "" || wanted == entity {
					wanted = group
				}
				if group != wanted {
					continue
				}
				presence.Group, affiliation.User, affiliation.Client = group, entity, tuple.Attribute("id")
			}
			if element.Attribute("status") != "deaffiliating" {
				presence.Affiliations = append(presence.Affiliations, affiliation)
			}
		}
	}
	longest := max(len(presence.Group), len(presence.PID))
	for _, affiliation := range presence.Affiliations {
		longest = max(longest, len(affiliation.User), len(affiliation.Client))
	}
	if longest > maxIdentity {
		return nil, fmt.Errorf("a name of %d octets is longer than the %d allowed", longest, maxIdentity)
	}
	return presence, nil
}
