package config

import (
	"cmp"
	"fmt"
	"net/netip"
	"path/filepath"
	"reflect"
	"time"

	"crosspatch/lmr"
)

// widestID bounds unit IDs and talkgroups where no protocol does: P25 and TETRA have 24 bits.
const widestID = 1<<24 - 1

func (v *validator) checkChannels() {
	ports := map[string]string{}
	for _, name := range inFileOrder(v.report, "channels", v.Channels) {
		key, channel := "channels."+name, v.Channels[name]
		v.name(key, name)
		checkDriver(v.report, key, channel, v.protocols)
		v.between(key+".default_unit", int(channel.DefaultUnit), 1, int(v.maxUnit(name)))
		v.lasts(key+".transmit_timeout", channel.TransmitLimit, 100*time.Millisecond, time.Hour)
		v.lasts(key+".echo_guard", channel.EchoGuard, 0, time.Minute)
		v.checkDefaultGroup(key+".default_group", name, channel.DefaultGroup)
		v.claimDevices(key, channel, ports)
	}
}

// checkDriver checks a channel's driver and the driver's own keys.
func checkDriver(r *report, key string, channel *Channel, protocols []lmr.Protocol) {
	protocol, err := FindProtocol(protocols, channel.Driver)
	switch {
	case channel.Driver == "":
		r.fault(key+".driver", "the channel has no driver", suggest("", protocolNames(protocols)))
	case err != nil || channel.Settings == nil:
		r.fault(key+".driver", "no driver is named "+quote(channel.Driver), suggest(channel.Driver, protocolNames(protocols)))
	default:
		channel.Driver = protocol.Name
		for _, problem := range channel.Settings.Check() {
			at := key
			if problem.Key != "" {
				at = childKey(key, problem.Key)
			}
			r.fault(at, problem.Message, problem.Cure)
		}
	}
}

func (v *validator) checkDefaultGroup(key, channel, name string) {
	if name == "" {
		return
	}
	group := v.Groups[name]
	if group == nil {
		v.fault(key, "no group is named "+quote(name), suggest(name, sortedKeys(v.Groups)))
	} else if _, patched := group.Talkgroups[channel]; !patched {
		v.fault(key, fmt.Sprintf("group %s has no talkgroup on this channel", name),
			fmt.Sprintf("add %s to groups.%s.talkgroups", channel, name))
	}
}

// claimDevices checks that no other channel has this one's serial ports or UDP sockets. Every driver names them
// with the keys port and listen.
func (v *validator) claimDevices(channelKey string, channel *Channel, ports map[string]string) {
	own := map[string]string{}
	eachSetting(channelKey, reflect.ValueOf(channel).Elem(), func(key string, f field) {
		if address, ok := f.value.Interface().(netip.AddrPort); ok && f.name == "listen" {
			v.claimSocket(key, "udp", address.Addr().String(), address.Port())
		}
		if f.name != "port" || f.value.Kind() != reflect.String || f.value.IsZero() {
			return
		}
		// One adapter has several names under /dev.
		device, _ := filepath.EvalSymlinks(f.value.String())
		device = cmp.Or(device, f.value.String())
		if other, taken := ports[device]; taken {
			v.fault(key, quote(f.value.String())+" is also used by "+v.cite(other), "give each channel a port of its own")
		}
		own[device] = key
	})
	for device, key := range own {
		ports[device] = key
	}
}

func (v *validator) protocolOf(channel string) lmr.Protocol {
	protocol, _ := FindProtocol(v.protocols, v.Channels[channel].Driver)
	return protocol
}

func (v *validator) maxUnit(channel string) lmr.Unit {
	return cmp.Or(v.protocolOf(channel).MaxUnit, widestID)
}

// maxUnitAnywhere is the highest unit ID that some channel can carry.
func (v *validator) maxUnitAnywhere() lmr.Unit {
	var most lmr.Unit
	for _, name := range v.channelNames {
		most = max(most, v.maxUnit(name))
	}
	return cmp.Or(most, widestID)
}
