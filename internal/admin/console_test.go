package admin_test

import (
	"fmt"
	"image"
	"image/png"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/station"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
)

var incidentScene = lmr.Position{Latitude: 51.5033, Longitude: -0.1196}

// emergencyCall is a radio's call with the emergency flag and a position.
func (s *site) emergencyCall() {
	s.t.Helper()
	s.must(s.station.Talk(s.ctx, station.Call{
		Unit: engine, Talkgroup: fire, Frames: air.Silence(54), Emergency: true, Position: incidentScene,
	}))
}

func TestDispatcherHandlesAnEmergencyByKeyboard(t *testing.T) {
	t.Parallel()
	s := newSite(t, withToken)
	b := s.browse(s.url)
	b.see("#emergencies", "No open emergency")
	b.see("#channels li", "hilltop", "Up")
	b.see("#groups tr", "fire", "Idle")
	b.inspect("quiet")

	s.alarm(engine, fire)
	s.emergencyCall()
	nearby := mcptt.Location{Known: true, Latitude: 51.5045, Longitude: -0.1185}
	_, err := s.server.Phone(medicID, rescueID).Alert(s.ctx, nearby)
	s.must(err)
	b.see(".incident", "Engine 7", "fire", "51.503", "MCPTT has it", "MEG 2: in-progress", "MEA 3")
	b.see(".incident", medicID, "rescue", "From MCPTT")
	b.see(".plot text", "Engine 7")
	b.await(`document.title.includes("2 open emergencies")`)
	b.inspect("emergency")

	b.press("2")
	b.see("#banner", "Engine 7 in fire")
	b.see("#calls tr", "fire", "Engine 7", "Emergency")
	b.inspect("calls")
	b.search("engine")
	b.await(`document.querySelectorAll("#calls tbody tr").length === 1`)
	b.press(kb.Tab + kb.Enter)
	b.see(".arrow.radio.rightward", "dfsi")
	b.see(".arrow.mcptt.leftward", "200 OK (INVITE)")
	b.see(".arrow.floor", "Floor Release")
	b.inspect("ladder")
	b.activate("To MCPTT: sip INVITE")
	b.see("details[open] pre", "emergency-ind")

	b.press("1")
	b.see(".incident", "Engine 7")
	b.activate("End emergency")
	b.see("dialog", "End the emergency in fire?")
	b.activate("End the emergency")
	b.see("dialog", "Unlock actions")
	b.press("guess" + kb.Enter)
	b.see("dialog", "refused that token")
	b.inspect("unlock")
	s.awaitGroup("fire", func(group iwf.GroupView) bool { return group.Emergency })
	b.press(token + kb.Tab + "Night desk" + kb.Enter)
	s.awaitGroup("fire", func(group iwf.GroupView) bool { return !group.Emergency })
	_, err = s.server.WaitRequest(s.ctx, func(r mcptt.Request) bool { return r.Info.Emergency == mcptt.False })
	s.must(err)

	b.await(`!document.querySelector("#emergencies").textContent.includes("End emergency")`)
	for left := 2; left > 0; left-- {
		b.await(fmt.Sprintf(`document.querySelectorAll(".incident").length === %d`, left))
		b.activate("Cancel alert")
		b.see("dialog", "Cancel the alert of")
		b.activate("Cancel the alert")
	}
	b.see("#emergencies", "No open emergency")
	b.await(`document.title === "Crosspatch"`)

	b.press("3")
	b.see("#journal tr", "Alert cancelled", "Engine 7", "by Night desk at 127.0.0.1")
	b.inspect("journal")
	b.search("medic1" + kb.Enter)
	b.await(`!document.querySelector("#journal").textContent.includes("Engine 7")`)
	b.see("#journal tr", "Alert raised", medicID)
	b.await(`document.querySelector("#export").href.endsWith("journal.csv?q=medic1")`)

	s.service.Close()
	b.see("#stale", "No contact with the gateway")
}

func TestTechnicianOnAnotherMachine(t *testing.T) {
	t.Parallel()
	var tilesAsked sync.Map
	tiles := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		tilesAsked.Store(r.URL.Path, true)
		_ = png.Encode(w, image.NewGray(image.Rect(0, 0, 1, 1)))
	}))
	t.Cleanup(tiles.Close)
	keys := fmt.Sprintf(`%s, map_tiles: "%s/{z}/{x}/{y}.png"`, withToken, tiles.URL)
	s := newSite(t, keys)
	// Credentials in the address stand in for the browser's password prompt, which a test cannot reach.
	b := s.browse(strings.Replace(s.url, "127.0.0.1", "anyone:"+token+"@gateway.example", 1))

	b.see("#groups tr", "rescue")
	b.activate("Listen to rescue")
	b.see("dialog", "Unlock actions")
	b.do(chromedp.Evaluate[chromedp.Void](`
		const start = AudioBufferSourceNode.prototype.start;
		AudioBufferSourceNode.prototype.start = function (when) {
			window.loudest = Math.max(window.loudest ?? 0, ...this.buffer.getChannelData(0));
			start.call(this, when);
		}`))
	b.press(token + kb.Enter)
	b.see("#listening", "Listening to rescue")
	b.await("window.loudest === 0")
	b.activate("Test rescue")
	b.see("dialog", "This keys hilltop")
	b.activate("Transmit")
	_, err := s.station.Wait(s.ctx, func(state station.State) bool { return state.Last().Talkgroup == rescue })
	s.must(err)
	hush := s.keepTalking(medicID, rescueID)
	b.see("#groups tr", "rescue", "medic1")
	b.see("#channels li", "dBFS")
	b.await("window.loudest > 0.02")
	hush()

	b.tabTo("Listen to fire")
	s.alarm(hostile, fire)
	b.see(".incident h2", hostileName)
	b.see("#banner", hostileName)
	b.await(`document.activeElement.ariaLabel === "Listen to fire"`)
	b.press("3")
	b.see("#journal td", hostileName)
	b.await(`!document.querySelector("main img, #banner img")`)

	b.press("1")
	s.emergencyCall()
	s.eventually("the tile of the position is asked for", func() bool {
		_, asked := tilesAsked.Load("/15/16373/10896.png")
		return asked
	})

	b.see(".incident", "End emergency")
	b.activate("End emergency")
	b.see("dialog", "End the emergency in fire?")
	s.must(s.station.Talk(s.ctx, station.Call{Unit: hostile, Talkgroup: fire, Frames: air.Silence(18), Emergency: true}))
	b.see(".incident", hostileName, "End emergency")
	b.activate("End the emergency")
	b.see("#notices", hostileName+" has declared an emergency meanwhile")

	var groups strings.Builder
	for i := range 3000 {
		fmt.Fprintf(&groups, "  g%d: {id: \"sip:g%[1]d@lmr.example\", home: local, talkgroups: {hilltop: %d}}\n", i, 1000+i)
	}
	s.reload(keys, groups.String())
	b.see("#groups", "100 of 3002 groups")
	s.alarm(4321, 3999)
	b.see("#groups tr:nth-child(-n+3)", "g2999", "1 alert")
	b.inspect("crowded")
	b.search("g2500")
	b.see("#groups tr:only-child", "g2500")
}
