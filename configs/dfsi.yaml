# One conventional P25 base station over IP, joined to a group on an MCPTT server. See docs/p25.md.
# Every address is on loopback: replace them with those of your station, your server and this machine.
version: 1
state_dir: ./state

admin:
  listen: 127.0.0.1:9379

mcptt:
  identity: sip:iwf@lmr.example
  listen: [udp://127.0.0.1:5060, tcp://127.0.0.1:5060]
  peers:
    county:
      address: [udp://127.0.0.1:5070]
      controlling: sip:cf@mcptt.example
      participating: sip:pf@mcptt.example

media:
  address: 127.0.0.1
  ports: 20000-21999

channels:
  hilltop:
    driver: dfsi
    station: 127.0.0.1:50006    # the station's control port
    nac: 0x293                  # network access code to transmit with
    listen: 127.0.0.1:50016     # our control port and
    voice_port: 50018           # our RTP port; leave both out to take any free ones
    transmit: digital           # or analog

groups:
  fire:
    id: sip:fire@mcptt.example
    home: county
    talkgroups: {hilltop: 819}

radios:
  id: sip:{unit}@lmr.example

users:
  sip:dispatch@mcptt.example:
    peer: county
    unit: 9000                  # the ID that radios show when this user talks
    rights: [emergency, alert, imminent-peril, cancel-any, private-call]
