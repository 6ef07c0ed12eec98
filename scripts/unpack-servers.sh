#!/usr/bin/env bash
# Unpacks the servers that tests run, with the libraries that this machine lacks, into the cache.
# Installing them would start each as a service that listens on every interface.
source "$(dirname "$0")/common.sh"

# rtpengine encodes AMR-WB only with libavcodec-extra.
packages=(etcd-server kamailio kamailio-tls-modules libavcodec-extra prometheus rtpengine-daemon)
programs=(etcd kamailio prometheus promtool rtpengine)
servers=$cache/servers

all_start() {
  local program
  for program in "${programs[@]}"; do
    "$servers/launch/$program" --version >/dev/null 2>&1 || return 1
  done
}

write_launcher() {
  local program=$1 root=$2 binary options=
  binary=$(cd "$root" && find usr/bin usr/sbin -name "$program" -print -quit)
  [ -n "$binary" ] || fail "none of ${packages[*]} holds $program"
  # shellcheck disable=SC2016 # the launcher expands these
  [ "$program" != kamailio ] || options='-L "$libraries/kamailio/modules"'
  cat >"$root/launch/$program" <<LAUNCHER
#!/bin/sh
root=\$(dirname "\$(dirname "\$(readlink -f "\$0")")")
libraries=\$root/usr/lib/$triplet
export LD_LIBRARY_PATH="\$libraries:\$libraries/kamailio:\$root/lib/$triplet:\$root/usr/lib"
exec "\$root/$binary" $options "\$@"
LAUNCHER
  chmod +x "$root/launch/$program"
}

if ! command -v apt-get >/dev/null; then
  echo "This is not Debian. Tests that need these are skipped unless they are on PATH: ${programs[*]}" >&2
  exit 0
fi
mkdir -p "$cache"
exec 9>"$cache/servers.lock"
flock 9
all_start && exit 0

echo "Unpacking ${packages[*]} into $servers"
work=$(mktemp -d "$cache/servers.XXXXXX")
trap 'rm -rf "$work"' EXIT
mkdir -p "$work/root/launch"
update_package_lists
wanted=$(LC_ALL=C apt-get install --simulate --reinstall --no-install-recommends "${packages[@]}" |
  awk '$1 == "Inst" { print $2 }')
# shellcheck disable=SC2086 # one word for each package
(cd "$work" && apt-get download -qq $wanted)
for archive in "$work"/*.deb; do
  dpkg-deb --extract "$archive" "$work/root"
done
triplet=$(basename "$(dirname "$(find "$work/root/usr/lib" -mindepth 2 -maxdepth 2 -name kamailio -print -quit)")")
for program in "${programs[@]}"; do
  write_launcher "$program" "$work/root"
  "$work/root/launch/$program" --version >"$work/log" 2>&1 || fail "$program does not start: $(cat "$work/log")"
done
rm -rf "$servers"
mv "$work/root" "$servers"
