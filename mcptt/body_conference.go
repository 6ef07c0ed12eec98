package mcptt

import (
	"slices"
	"strconv"

	"crosspatch/mcptt/internal/xmltree"
)

// The conference-info body: RFC 4575.

func marshalConference(conference Conference) []byte {
	users := xmltree.New("users")
	for _, user := range conference.Users {
		users.Add(xmltree.New("user", "entity", user).Add(
			xmltree.New("endpoint", "entity", user).Add(xmltree.Text("status", "connected")),
		))
	}
	return xmltree.New("conference-info", "xmlns", "urn:ietf:params:xml:ns:conference-info", "entity", conference.Group,
		"state", "full", "version", strconv.FormatUint(uint64(conference.Version), 10)).Add(users).Document()
}

func readConference(root *xmltree.Element) *Conference {
	conference := &Conference{Group: NormaliseID(root.Attribute("entity"))}
	if version, err := strconv.ParseUint(root.Attribute("version"), 10, 32); err == nil {
		conference.Version = uint32(version)
	}
	for _, user := range root.Child("users").Children("user") {
		endpoints := user.Children("endpoint")
		if user.Attribute("state") != "deleted" && (endpoints == nil || slices.ContainsFunc(endpoints, connected)) {
			conference.Users = append(conference.Users, NormaliseID(user.Attribute("entity")))
		}
	}
	return conference
}

func connected(endpoint *xmltree.Element) bool {
	status := endpoint.Child("status").Value()
	return status == "" || status == "connected" || status == "on-hold" || status == "muted-via-focus"
}
