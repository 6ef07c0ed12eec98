# A site with both roles, on the drivers of fixture_test.go.
version: 1
mcptt:
  identity: sip:gateway@radio.example
  peers:
    city:
      address: [udp://127.0.0.1:5070]
      controlling: sip:control@city.example
      participating: sip:part@city.example
channels:
  ridge:
    driver: wide
    port: /dev/ridge
  dock:
    driver: narrow
    port: /dev/dock
groups:
  works:
    id: sip:works@city.example
    home: city
    talkgroups: {ridge: 100}
  ferry:
    id: sip:ferry@radio.example
    home: local
    talkgroups: {ridge: 101, dock: 7}
    members: [sip:pilot@city.example]
users:
  sip:pilot@city.example:
    name: Lotse Müller
    unit: 7001
  sip:desk@city.example:
    unit: 7002
