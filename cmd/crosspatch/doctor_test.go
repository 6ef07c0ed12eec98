package main

import "testing"

func TestDoctorsStatusFollowsItsFindings(t *testing.T) {
	const site = `admin: {listen: "127.0.0.1:0"}
mcptt: {identity: sip:a@b.example, listen: "udp://127.0.0.1:0"}
channels:
  good: {driver: scripted}
`
	protocols, _ := scriptedRadios(t)
	invokeWith(t, protocols, "doctor", "-c", tempFile(t, "g.yaml", site)).
		expect(t, 0, "ok       codecs", "ok       state_dir", "ok       channels.good")
	invokeWith(t, protocols, "doctor", "-c", tempFile(t, "g.yaml", site+"  bad: {driver: scripted, does: fail}")).
		expect(t, 1, "FAULT    channels.bad.port: no such device\n         cure: plug it in", "1 fault found")
	invokeWith(t, protocols, "doctor", "-c", tempFile(t, "g.yaml", site+"chanels:")).expect(t, 1, "g.yaml:5: unknown key")
}
