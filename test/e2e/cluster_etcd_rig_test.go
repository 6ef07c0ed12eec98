package e2e

import (
	"crypto/tls"
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"crosspatch/internal/testenv"
)

// etcdMember is one etcd process, or several in turn on the same data.
type etcdMember struct {
	machine
	t            *testing.T
	client, peer string
	data         string
	args         []string
	command      *exec.Cmd
	log          logBuffer
}

// startEtcd starts a member on each machine. It does not wait for them.
func startEtcd(t *testing.T, scheme string, machines []machine, flags ...string) []*etcdMember {
	program := testenv.Server(t, "etcd")
	var members []*etcdMember
	var all []string
	for i, m := range machines {
		port := freePort(t)
		members = append(members,
			&etcdMember{machine: m, t: t, client: scheme + "://" + m.at(port), peer: "http://" + m.at(port+1)})
		all = append(all, fmt.Sprintf("e%d=%s", i, members[i].peer))
	}
	for i, e := range members {
		e.data = t.TempDir()
		e.args = slices.Concat(e.wrap, []string{
			program, "--name", fmt.Sprint("e", i), "--data-dir", e.data, "--pre-vote",
			"--listen-client-urls", e.client, "--advertise-client-urls", e.client,
			"--listen-peer-urls", e.peer, "--initial-advertise-peer-urls", e.peer,
			"--initial-cluster", strings.Join(all, ","),
		}, flags)
		e.launch()
		t.Cleanup(func() {
			if e.kill(); t.Failed() {
				log := e.log.String()
				t.Logf("etcd %d:\n%s", i, log[max(0, len(log)-1500):])
			}
		})
	}
	return members
}

func (e *etcdMember) launch() {
	e.command = exec.Command(e.args[0], e.args[1:]...)
	e.command.Stderr, e.command.SysProcAttr = &e.log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	must(e.t, e.command.Start())
}

func (e *etcdMember) kill() {
	if e.command != nil {
		_ = e.command.Process.Kill()
		_ = e.command.Wait()
		e.command = nil
	}
}

func (e *etcdMember) signal(signal syscall.Signal) { must(e.t, e.command.Process.Signal(signal)) }

func (e *etcdMember) pause() { pause(e.t, e.command.Process) }

func (e *etcdMember) awaitHealthy() {
	testenv.Eventually(e.t, "etcd is healthy", func() bool {
		var answer struct{ Health string }
		return getJSON(e.client+"/health", &answer) && answer.Health == "true"
	})
}

// connect returns a client, whose requests wait for the member to answer.
func (e *etcdMember) connect(secure *tls.Config) *clientv3.Client {
	settings := clientv3.Config{Endpoints: []string{e.client}, TLS: secure, Logger: zap.NewNop()}
	client := got(clientv3.New(settings)).orFail(e.t)
	e.t.Cleanup(func() { _ = client.Close() })
	return client
}

// contents returns all that the gateways keep in etcd.
func (e *etcdMember) contents() map[string]string {
	all := map[string]string{}
	for _, kv := range got(e.connect(nil).Get(soon(e.t), "crosspatch/", clientv3.WithPrefix())).orFail(e.t).Kvs {
		all[string(kv.Key)] = string(kv.Value)
	}
	return all
}

// detour is one node's own way to a plain member on loopback, which a test can hold up without root.
type detour struct {
	url  string
	gate sync.RWMutex
	// holds counts the times that it was held up. A connection does not outlive one.
	holds atomic.Int32
}

func (e *etcdMember) detour() *detour {
	listener := got(net.Listen("tcp", loopback(0))).orFail(e.t)
	e.t.Cleanup(func() { _ = listener.Close() })
	d := &detour{url: "http://" + listener.Addr().String()}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			far, err := net.Dial("tcp", strings.TrimPrefix(e.client, "http://"))
			if err != nil {
				_ = near.Close()
				continue
			}
			go d.carry(near, far)
			go d.carry(far, near)
		}
	}()
	return d
}

func (d *detour) carry(to, from net.Conn) {
	defer to.Close()
	for buffer, holds := make([]byte, 32<<10), d.holds.Load(); ; {
		size, err := from.Read(buffer)
		d.gate.RLock()
		broken := err != nil || d.holds.Load() != holds
		d.gate.RUnlock()
		if broken {
			return
		}
		if _, err := to.Write(buffer[:size]); err != nil {
			return
		}
	}
}

func (d *detour) hold(t *testing.T) (resume func()) {
	d.gate.Lock()
	d.holds.Add(1)
	resume = sync.OnceFunc(d.gate.Unlock)
	t.Cleanup(resume)
	return resume
}
