package e2e

import (
	"bytes"
	encoding "encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	bolt "go.etcd.io/bbolt"

	"crosspatch/internal/sim/server"
	"crosspatch/internal/testenv"
	"crosspatch/lmr"
	"crosspatch/media"
)

func (g *process) stateFile() string { return filepath.Join(g.dir, "state", "state.db") }

// expectRefusalToStart runs the gateway, which must exit with status 1 and say each of the texts.
func expectRefusalToStart(t *testing.T, g *process, texts ...string) {
	t.Helper()
	command := exec.CommandContext(soon(t), binary, "run", "-c", g.configFile())
	output, _ := command.CombinedOutput()
	for _, text := range texts {
		if command.ProcessState.ExitCode() != 1 || !strings.Contains(string(output), text) {
			t.Errorf("want status 1 and %q; got %v: %s", text, command.ProcessState, output)
		}
	}
}

func TestAFullDiskStopsNoEmergency(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	folder := filepath.Dir(g.stateFile())
	must(t, os.Mkdir(folder, 0o700))
	g.wrap = []string{"unshare", "-rm", "sh", "-c", `mount -t tmpfs -o size=4m none "$0" && exec "$@"`, folder}
	if output, err := exec.Command(g.wrap[0], append(g.wrap[1:], "true")...).CombinedOutput(); err != nil {
		t.Skipf("cannot mount a tmpfs in a namespace: %v %s", err, output)
	}
	s := newTwoRoles(t, g, startServer(t, g, server.Options{}))
	s.run(s.yaml(s.fire.peer.Address().String()))
	inside := fmt.Sprintf("/proc/%d/root%s/", g.command.Process.Pid, folder)
	if err := os.WriteFile(inside+"ballast", make([]byte, 4<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("filling the disk gave %v", err)
	}

	// The files have some room left within them.
	raised := 0
	for ; !strings.Contains(g.log.String(), "state.db: write"); raised++ {
		if raised == 500 {
			t.Fatal("the gateway never reported the full disk")
		}
		must(t, s.fire.alarm(soon(t), lmr.Unit(1000+raised)))
	}
	must(t, s.fire.alarm(soon(t), 197))
	must(t, s.fire.awaitAlert(197))
	must(t, s.rescue.workout(soon(t), 201, syllables(2), media.EncodeIMBE(syllables(2))))
	if g.metric("crosspatch_store_healthy") != 0 {
		t.Error("the full disk raises no alarm")
	}

	must(t, os.Remove(inside+"ballast"))
	testenv.Eventually(t, "the disk has caught up", func() bool { return g.metric("crosspatch_store_healthy") == 1 })
	g.signal(syscall.SIGSTOP)
	state := got(os.ReadFile(inside + "state.db")).orFail(t)
	g.kill()
	must(t, os.WriteFile(g.stateFile(), state, 0o600))
	g.wrap = nil
	g.launch()
	if alerts := len(s.fire.view().Alerts); alerts != raised+1 {
		t.Errorf("the disk caught up with %d alerts of %d", alerts, raised+1)
	}
}

func TestADamagedStateIsSetAsideAndSalvaged(t *testing.T) {
	t.Parallel()
	s := startTwoRoles(t, server.Options{})
	must(t, s.fire.alarm(soon(t), 197))
	s.kill()
	damaged := got(os.ReadFile(s.stateFile())).orFail(t)
	clear(damaged[:8192]) // both of bbolt's headers
	must(t, os.WriteFile(s.stateFile(), damaged, 0o600))

	s.relaunch()
	must(t, s.fire.awaitAlert(197))
	must(t, s.rescue.alarm(soon(t), 201))
	must(t, s.rescue.awaitAlert(201))
	aside := got(filepath.Glob(s.stateFile() + ".damaged-*")).orFail(t)
	if len(aside) != 1 || !bytes.Equal(got(os.ReadFile(aside[0])).orFail(t), damaged) {
		t.Fatalf("the damaged file was not kept as it was: %v", aside)
	}
	if s.metric("crosspatch_store_healthy") != 0 {
		t.Error("the damage raises no alarm")
	}
	must(t, os.Remove(aside[0]))
	testenv.Eventually(t, "the alarm clears", func() bool { return s.metric("crosspatch_store_healthy") == 1 })
}

func TestANewerFormatIsRefusedAndLeftAlone(t *testing.T) {
	t.Parallel()
	s := startTwoRoles(t, server.Options{})
	s.stop()
	db := got(bolt.Open(s.stateFile(), 0o600, nil)).orFail(t)
	must(t, db.Update(func(tx *bolt.Tx) error {
		bucket, key := tx.Bucket([]byte("format")), []byte("=version")
		frame := bytes.Clone(bucket.Get(key))
		frame[len(frame)-1] = '2'
		encoding.BigEndian.PutUint32(frame[4:], crc32.Checksum(frame[8:], crc32.MakeTable(crc32.Castagnoli)))
		return bucket.Put(key, frame)
	}))
	must(t, db.Close())
	before := got(os.ReadFile(s.stateFile())).orFail(t)
	expectRefusalToStart(t, s.process, "format 2", "newer release")
	if !bytes.Equal(before, got(os.ReadFile(s.stateFile())).orFail(t)) {
		t.Error("the file was changed")
	}
}

func TestASecondProcessOnTheFolderIsRefused(t *testing.T) {
	t.Parallel()
	s := startTwoRoles(t, server.Options{})
	second := newGateway(t)
	second.configure(s.yaml(s.fire.peer.Address().String()) + "state_dir: " + filepath.Dir(s.stateFile()))
	before := s.fire.radios.State().Connects
	expectRefusalToStart(t, second, "another process is using it")
	if s.fire.radios.State().Connects != before {
		t.Error("it took the station from the first")
	}
	must(t, s.fire.alarm(soon(t), 197))
	must(t, s.fire.awaitAlert(197))
}
