# One analogue radio or console, joined to a group on an MCPTT server. See docs/radios.md.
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
  valley:
    driver: analog
    audio:
      usrp: {listen: 127.0.0.1:32001, send: 127.0.0.1:34001}
    # For a radio on a CM108 sound card, replace the line above with
    #   alsa: plughw:1,0
    # and add
    # cm108: /dev/hidraw0
    # ptt: gpio3                # or rts or dtr, with  port: /dev/ttyUSB0
    # receive: volume-down      # the pin that carries COR; or vox
    # contact: volume-up        # an emergency button
    default_unit: 100           # for a radio that sends no ID
    mdc:
      receive: true             # MDC ID 1234 is hexadecimal, and is unit 4660 here
      send_id: true             # turn both off if the radios would play the bursts aloud
      send_emergency: true
    # position: {latitude: 44.97, longitude: -93.26}    # the site's, sent with alerts; or  nmea: {port: /dev/ttyACM0}

groups:
  fire:
    id: sip:fire@mcptt.example
    home: county
    talkgroups: {valley: 1}      # no talkgroup passes this cable, so the number is only a label

radios:
  id: sip:{unit}@lmr.example

users:
  sip:dispatch@mcptt.example:
    peer: county
    unit: 9000                  # the ID that radios show when this user talks
    rights: [emergency, alert, imminent-peril, cancel-any]
