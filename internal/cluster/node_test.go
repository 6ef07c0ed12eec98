package cluster

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"crosspatch/internal/config"
	"crosspatch/internal/durable"
	"crosspatch/internal/store"
	"crosspatch/internal/testenv"
)

// patience only bounds a failing test.
const patience = time.Minute

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func freeAddress(t testing.TB) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	return listener.Addr().String()
}

// startEtcd returns the settings for a new etcd once it answers.
func startEtcd(t testing.TB) config.Cluster {
	url, peer := "http://"+freeAddress(t), "http://"+freeAddress(t)
	command := exec.Command(testenv.Server(t, "etcd"), "--data-dir", t.TempDir(),
		"--listen-client-urls", url, "--advertise-client-urls", url, "--listen-peer-urls", peer,
		"--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer)
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	must(t, command.Start())
	t.Cleanup(func() {
		_ = command.Process.Kill()
		_ = command.Wait()
	})
	settings := config.Cluster{Etcd: []string{url}, Listen: netip.MustParseAddrPort("127.0.0.1:0")}
	testenv.Eventually(t, "etcd answers", func() bool {
		return withEtcd(t, settings, func(ctx context.Context, c *clientv3.Client) error {
			_, err := c.Get(ctx, "x")
			return err
		}) == nil
	})
	return settings
}

func withEtcd(t testing.TB, settings config.Cluster, do func(context.Context, *clientv3.Client) error) error {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	e, err := newEtcd(ctx, &settings)
	must(t, err)
	_, err = call(e, time.Second, patience,
		func(ctx context.Context, c *clientv3.Client) (any, error) { return nil, do(ctx, c) })
	return err
}

// willingHost serves whatever it is told to.
type willingHost struct{}

func (willingHost) Serve(map[string]bool) []string { return nil }
func (willingHost) Release(Unit, Moment) bool      { return true }
func (willingHost) Refresh([]string, Moment)       {}
func (willingHost) EndDialogs(map[string][]byte)   {}
func (willingHost) Contact(error)                  {}
func (willingHost) Relayed(string, []byte)         {}
func (willingHost) Heard(string) time.Time         { return time.Time{} }

func startNode(t testing.TB, settings config.Cluster, name string, stored ...store.Record) *Node {
	return startNodeOn(t, settings, name, willingHost{}, &config.Channel{}, stored...)
}

// startNodeOn starts a node whose configuration has one channel, x.
func startNodeOn(
	t testing.TB, settings config.Cluster, name string, host Host, x *config.Channel, stored ...store.Record,
) *Node {
	local, err := store.Open(t.TempDir(), store.Options{})
	must(t, err)
	local.Save(stored, nil)
	settings.Node = name
	cfg := &config.Config{Cluster: &settings, Channels: map[string]*config.Channel{"x": x}}
	n, err := Open(Options{Config: cfg, Store: local, Host: host, Log: slog.New(slog.DiscardHandler)})
	must(t, err)
	t.Cleanup(func() {
		n.Close()
		_ = local.Close()
	})
	must(t, n.Start())
	return n
}

func TestAStateBeyondEtcdsLimitsReachesAnotherNode(t *testing.T) {
	t.Parallel()
	settings := startEtcd(t)
	var stored []store.Record
	for i := range pageSize + 10 {
		stored = append(stored, alertRecord(fmt.Sprint("u", i), time.Now(), func(r *durable.Record) {
			if i < 8 {
				r.Reason = strings.Repeat("x", 300<<10)
			}
		}))
	}
	tooLarge := alertRecord("u-large", time.Now(), func(r *durable.Record) { r.Reason = strings.Repeat("x", 2<<20) })
	a := startNode(t, settings, "a", append(stored, tooLarge)...)
	testenv.Eventually(t, "all is sent", func() bool { view := a.View(); return view.Connected && view.Unsent == 0 })
	b := startNode(t, settings, "b")
	testenv.Eventually(t, "the other node has joined", func() bool { return b.View().Connected })
	if got := len(b.Peek(testGroup)); got != len(stored) {
		t.Errorf("the other node has %d of %d records", got, len(stored))
	}

	// A write that arrives late does not replace a newer one.
	key := recordPrefix + alertKey("u100")
	must(t, withEtcd(t, settings, func(ctx context.Context, c *clientv3.Client) error {
		response, err := c.Txn(ctx).Then(putUnlessOlder(key, version{Time: 5}), clientv3.OpGet(key)).Commit()
		if err == nil && !bytes.HasSuffix(response.Responses[1].GetResponseRange().Kvs[0].Value, stored[100].Value) {
			t.Error("an old deletion replaced a newer alert")
		}
		return err
	}))
}

func TestASecondNodeOfTheSameNameServesNothing(t *testing.T) {
	t.Parallel()
	settings := startEtcd(t)
	first := startNode(t, settings, "a")
	testenv.Eventually(t, "the first has joined", func() bool { return first.View().Connected })
	second := startNode(t, settings, "a")
	testenv.Eventually(t, "one of them says why it stays out", func() bool {
		return strings.Contains(first.View().Fault+second.View().Fault, "another node is named a")
	})
}

func TestTheLinkTakesOnlyTheKeysThatEtcdNames(t *testing.T) {
	listed := map[string]contact{}
	open := func(name string, seed byte) *link {
		l, err := openLink(t.Context(), name, netip.MustParseAddrPort("127.0.0.1:0"),
			bytes.Repeat([]byte{seed}, ed25519.SeedSize),
			func(name string) (contact, bool) { c, ok := listed[name]; return c, ok })
		must(t, err)
		t.Cleanup(l.close)
		handle(l, radioPath, func(from, _ string) string { return from })
		return l
	}
	a, b, impostor, stranger := open("a", 1), open("b", 2), open("b", 3), open("c", 4)
	listed["a"] = contact{Address: a.address, Key: a.publicKey}
	listed["b"] = contact{Address: b.address, Key: b.publicKey}
	listed["moved"] = contact{Address: a.address, Key: b.publicKey}
	go func() { _ = a.server.Serve(a.listener) }()
	var from string
	testenv.Eventually(t, "a node is answered", func() bool { return b.ask("a", radioPath, "", &from) == nil })
	if from != "b" {
		t.Errorf("node b was taken for %q", from)
	}
	for name, err := range map[string]error{
		"another key": impostor.ask("a", radioPath, "", &from), "another name": stranger.ask("a", radioPath, "", &from),
		"another node at the address": b.ask("moved", radioPath, "", &from),
	} {
		if err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}

// BenchmarkRecords gives the rate at which a node gets records onto its disk and into one etcd member, with another
// node following.
func BenchmarkRecords(b *testing.B) {
	settings := startEtcd(b)
	from := startNode(b, settings, "a")
	startNode(b, settings, "b")
	count := 0
	for b.Loop() {
		count++
		done := make(chan error)
		records := make([]store.Record, batchRecords)
		for i := range records {
			records[i] = alertRecord(fmt.Sprintf("sip:%d@lmr.example", count*batchRecords+i), time.Now(), nil)
		}
		from.Save(records, func(err error) { go func() { done <- err }() })
		must(b, <-done)
	}
	b.ReportMetric(float64(count*batchRecords)/b.Elapsed().Seconds(), "records/s")
}
