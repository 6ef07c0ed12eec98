# One Kenwood FleetSync or NXDN radio, joined to a group on an MCPTT server. See docs/radios.md.
# Every address is on loopback: replace them with those of your server and this machine.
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
  search:
    driver: kenwood
    port: /dev/ttyUSB0          # the PC interface; a name under /dev/serial/by-path survives replugging
    baud: 9600
    stop_bits: 2
    system: fleetsync           # or nxdn. Fleet 100, unit 1001 is unit 1001001 here
    audio:
      usrp: {listen: 127.0.0.1:32001, send: 127.0.0.1:34001}   # or  alsa: plughw:1,0
    ptt: serial                 # turn the radio's time-out timer on; or use rts, which drops if the gateway dies
    default_unit: 100           # for a radio that sends no ID
    text_to: 0                  # all radios get the text about an MCPTT user's alert

groups:
  fire:
    id: sip:fire@mcptt.example
    home: county
    talkgroups: {search: 1}      # no talkgroup passes this cable, so the number is only a label

radios:
  id: sip:{unit}@lmr.example

users:
  sip:dispatch@mcptt.example:
    peer: county
    name: Dispatch              # for the text about this user's alert
    unit: 9000
    rights: [emergency, alert, imminent-peril, cancel-any]
