package e2e

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"crosspatch/internal/sim/server"
	"crosspatch/internal/store"
	"crosspatch/internal/testenv"
	"crosspatch/media"
)

// keeperScript mounts an image and runs fsfreeze on it when told to. Its input ends when the test does, even if that
// is killed, so the image is always thawed.
const keeperScript = `truncate -s 64M "$0" && mkfs.ext4 -q "$0" && mount -o loop "$0" "$1" && echo ok || exit
trap '' PIPE
while read -r flag; do fsfreeze "$flag" "$1" && echo ok || echo failed; done
fsfreeze -u "$1"`

// ownDisk is a file system that holds one gateway's state, in a mount namespace of its own.
type ownDisk struct {
	t       *testing.T
	orders  io.Writer
	answers *bufio.Reader
	// path leads into it from outside.
	path string
}

func newOnOwnDisk(t *testing.T) (twoRoles, *ownDisk) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("mounting a disk image needs root")
	}
	g := newGateway(t)
	s := newTwoRoles(t, g, startServer(t, g, server.Options{}))
	folder := filepath.Dir(g.stateFile())
	must(t, os.Mkdir(folder, 0o700))
	keeper, complaints := exec.Command("unshare", "-m", "sh", "-c", keeperScript, folder+".img", folder), new(logBuffer)
	keeper.Stderr, keeper.SysProcAttr = complaints, &syscall.SysProcAttr{Setsid: true}
	orders, answers := got(keeper.StdinPipe()).orFail(t), bufio.NewReader(got(keeper.StdoutPipe()).orFail(t))
	if err := keeper.Start(); err != nil {
		t.Skipf("cannot make a mount namespace: %v", err)
	}
	release := func() {
		_ = orders.Close()
		_ = keeper.Wait()
	}
	// This runs before the gateway is stopped, which could not exit while a write hangs.
	t.Cleanup(release)
	if answer, _ := answers.ReadString('\n'); answer != "ok\n" {
		release()
		t.Skipf("cannot mount a disk image: %s", complaints)
	}
	pid := fmt.Sprint(keeper.Process.Pid)
	g.wrap = []string{"nsenter", "-m", "-t", pid}
	s.configure(s.yaml(s.fire.peer.Address().String()))
	return s, &ownDisk{t, orders, answers, "/proc/" + pid + "/root" + folder}
}

func (d *ownDisk) fsfreeze(flag string) {
	d.t.Helper()
	got(fmt.Fprintln(d.orders, flag)).orFail(d.t)
	if answer, _ := d.answers.ReadString('\n'); answer != "ok\n" {
		d.t.Skipf("fsfreeze %s does not work here", flag)
	}
}

// fail shuts the file system down, after which it answers everything with an I/O error.
func (d *ownDisk) fail() {
	d.t.Helper()
	const shutdown, noLogFlush = 0x8004587d, 2
	root := got(os.Open(d.path)).orFail(d.t)
	defer root.Close()
	var own, outer syscall.Stat_t
	must(d.t, syscall.Fstat(int(root.Fd()), &own))
	if must(d.t, syscall.Stat(d.t.TempDir(), &outer)); own.Dev == outer.Dev || own.Ino != 2 {
		d.t.Fatalf("%s is not the root of the test's own image", d.path)
	}
	if err := unix.IoctlSetPointerInt(int(root.Fd()), shutdown, noLogFlush); err != nil {
		d.t.Skipf("cannot make the disk fail: %v", err)
	}
}

func (g *process) awaitStoreHealth(healthy bool) {
	g.t.Helper()
	testenv.Eventually(g.t, fmt.Sprint("the store has healthy=", healthy), func() bool {
		return g.metric("crosspatch_store_healthy") == 1 == healthy
	})
}

func TestAHungDiskStopsNoEmergency(t *testing.T) {
	t.Parallel()
	for _, when := range []string{"while running", "before a restart", "before the first start"} {
		t.Run(when, func(t *testing.T) {
			t.Parallel()
			s, disk := newOnOwnDisk(t)
			if when == "before the first start" {
				disk.fsfreeze("-f")
			}
			s.relaunch()
			must(t, s.fire.alarm(soon(t), 196))
			switch when {
			case "while running":
				disk.fsfreeze("-f")
			case "before a restart":
				s.kill()
				disk.fsfreeze("-f")
				s.relaunch()
			}
			must(t, s.fire.alarm(soon(t), 197))
			must(t, s.fire.awaitAlert(196))
			must(t, s.fire.awaitAlert(197))
			must(t, s.rescue.workout(soon(t), 201, syllables(2), media.EncodeIMBE(syllables(2))))
			s.awaitStoreHealth(false)
			s.get("/readyz")

			disk.fsfreeze("-u")
			s.awaitStoreHealth(true)
			must(t, s.fire.alarm(soon(t), 198)) // its acknowledgement follows all earlier writes
			testenv.Eventually(t, "the journal has caught up", func() bool {
				return strings.Contains(string(got(os.ReadFile(disk.path+"/journal.db")).orFail(t)), radioUser(198))
			})
			s.kill()
			s.launch()
			if fire, rescue := s.fire.view(), s.rescue.view(); len(fire.Alerts) != 3 || !isCalm(rescue) {
				t.Errorf("after a restart fire is %+v, and rescue %+v", fire, rescue)
			}
			isRadio197 := func(e store.Entry) bool { return e.User == radio197 }
			if raised := s.journal("alert-raised"); !slices.ContainsFunc(raised, isRadio197) {
				t.Errorf("the alert of the hang is missing from %+v", raised)
			}
		})
	}
}

func TestAFailedDiskStopsNoEmergency(t *testing.T) {
	t.Parallel()
	s, disk := newOnOwnDisk(t)
	s.relaunch()
	disk.fail()
	must(t, s.fire.alarm(soon(t), 197))
	must(t, s.fire.awaitAlert(197))
	s.awaitStoreHealth(false)
	s.kill()
	s.relaunch()
	must(t, s.rescue.workout(soon(t), 201, syllables(2), media.EncodeIMBE(syllables(2))))
	s.awaitStoreHealth(false)
}
