# One Motorola Quantar on its V.24 port, joined to a group on an MCPTT server. See docs/p25.md.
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
  quantar:
    driver: v24
    port: /dev/ttyACM0          # a name under /dev/serial/by-id survives replugging; or tcp://host:port
    adapter: dvm-v24            # or hdlc
    rt_rt: true                 # as in the station's wireline settings

groups:
  fire:
    id: sip:fire@mcptt.example
    home: county
    talkgroups: {quantar: 819}

radios:
  id: sip:{unit}@lmr.example

users:
  sip:dispatch@mcptt.example:
    peer: county
    unit: 9000                  # the ID that radios show when this user talks
    rights: [emergency, alert, imminent-peril, cancel-any, private-call]
