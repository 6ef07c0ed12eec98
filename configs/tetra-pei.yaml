# A TETRA terminal on a serial port, joined to a talkgroup of an MCPTT server. See docs/tetra.md.
version: 1
state_dir: ./state

admin:
  listen: 127.0.0.1:9379

mcptt:
  identity: sip:iwf@lmr.example
  listen: [udp://127.0.0.1:5060, tcp://127.0.0.1:5060]
  peers:
    county:
      address: [tcp://127.0.0.1:5070]
      controlling: sip:cf@mcptt.example
      participating: sip:pf@mcptt.example

media:
  address: 127.0.0.1
  ports: 20000-21999

channels:
  harbour:
    driver: tetra-pei
    port: /dev/ttyUSB0                    # or tcp://host:port for a serial device server
    baud: 115200                          # as programmed in the terminal
    audio:
      usrp: {listen: 127.0.0.1:32001, send: 127.0.0.1:34001}   # or  alsa: plughw:1,0
    cancel_status: 0x8001                 # ask the network's operator; leave it out if there is none

groups:
  rescue:
    id: sip:rescue@mcptt.example
    home: county
    talkgroups: {harbour: 1000}           # the GSSI

radios:
  id: sip:{unit}@lmr.example              # {unit} is the ISSI

users:
  sip:dispatch@mcptt.example:
    peer: county
    unit: 23401                           # the terminal's own ISSI, so private calls to it reach this user
    rights: [emergency, alert, imminent-peril, cancel-any, private-call]
