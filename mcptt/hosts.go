package mcptt

import (
	"context"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	hostRefresh = 30 * time.Second
	lookupTime  = 5 * time.Second
	// firstLookupTime is how long a start waits for DNS. Messages from a host are dropped until it is resolved.
	firstLookupTime = 300 * time.Millisecond
)

// hostTable knows the IP addresses of the peers' hosts. A name keeps its last answer while DNS fails.
type hostTable struct {
	log     *slog.Logger
	changed chan struct{}
	cancel  context.CancelFunc
	worker  sync.WaitGroup

	mu        sync.RWMutex
	addresses map[string][]netip.Addr
}

func newHostTable(log *slog.Logger) *hostTable {
	return &hostTable{log: log, changed: make(chan struct{}, 1)}
}

func (h *hostTable) set(peers map[string]Peer) {
	h.mu.Lock()
	defer h.mu.Unlock()
	addresses := map[string][]netip.Addr{}
	for _, peer := range peers {
		for _, address := range peer.Addresses {
			addresses[address.Host] = h.addresses[address.Host]
			if ip, err := netip.ParseAddr(address.Host); err == nil {
				addresses[address.Host] = []netip.Addr{plain(ip)}
			}
		}
	}
	h.addresses = addresses
	select {
	case h.changed <- struct{}{}:
	default:
	}
}

func plain(ip netip.Addr) netip.Addr { return ip.Unmap().WithZone("") }

func (h *hostTable) allows(ip netip.Addr) bool {
	h.mu.RLock()
	defer h.mu.RUnlock()
	for _, addresses := range h.addresses {
		if slices.Contains(addresses, plain(ip)) {
			return true
		}
	}
	return false
}

// is says whether a configured host has this address.
func (h *hostTable) is(host string, ip netip.Addr) bool {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return slices.Contains(h.addresses[host], plain(ip))
}

// lookUp asks DNS. It notes the answer for a configured host, so that we listen to wherever we send.
func (h *hostTable) lookUp(ctx context.Context, host string) ([]netip.Addr, error) {
	addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	for n, ip := range addresses {
		addresses[n] = plain(ip)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if _, configured := h.addresses[host]; configured {
		h.addresses[host] = addresses
	}
	return addresses, nil
}

func (h *hostTable) start() {
	var ctx context.Context
	ctx, h.cancel = context.WithCancel(context.Background())
	first := make(chan struct{})
	resolved := sync.OnceFunc(func() { close(first) })
	h.worker.Go(func() {
		for {
			select {
			case <-h.changed:
			case <-time.After(hostRefresh):
			case <-ctx.Done():
				return
			}
			h.refresh(ctx)
			resolved()
		}
	})
	select {
	case <-first:
	case <-time.After(firstLookupTime):
	}
}

func (h *hostTable) refresh(ctx context.Context) {
	h.mu.RLock()
	hosts := slices.Collect(maps.Keys(h.addresses))
	h.mu.RUnlock()
	limited, cancel := context.WithTimeout(ctx, lookupTime)
	defer cancel()
	var lookups sync.WaitGroup
	for _, host := range hosts {
		if _, err := netip.ParseAddr(host); err == nil {
			continue
		}
		lookups.Go(func() {
			if _, err := h.lookUp(limited, host); err != nil && ctx.Err() == nil {
				h.log.Warn("cannot resolve an MCPTT peer's host", "host", host, "error", err)
			}
		})
	}
	lookups.Wait()
}

func (h *hostTable) stop() {
	h.cancel()
	h.worker.Wait()
}
