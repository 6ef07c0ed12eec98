# One trunked P25 system over the ISSI, joined to a group on an MCPTT server. See docs/issi.md.
# Every address is on loopback: replace them with those of your RFSS, your server and this machine.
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
  trunked:
    driver: issi
    listen: 127.0.0.1:5062      # our own address and SIP port for the ISSI
    rfss: 03.ad5.bee07.p25dr    # our own name: rfss.system.wacn.p25dr, in hex
    peers:
      02.ad5.bee07.p25dr: 127.0.0.1:5064
    homes:
      819: 02.ad5.bee07.p25dr   # the trunked system is this talkgroup's home; we are home to any not listed
    every_emergency_bit: true   # false only if the RFSS sets the bit for every talker of an emergency call

groups:
  fire:
    id: sip:fire@mcptt.example
    home: county
    talkgroups: {trunked: 819}

radios:
  id: sip:{unit}@lmr.example

users:
  sip:dispatch@mcptt.example:
    peer: county
    unit: 9000                  # the ID that radios show when this user talks
    rights: [emergency, alert, imminent-peril, cancel-any, private-call]
