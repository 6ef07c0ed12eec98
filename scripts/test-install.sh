#!/usr/bin/env bash
# Installs the gateway as users do, from the package in dist/ and with go install, and runs the demo from each
# outside the checkout. No service is started, and the package is removed again.
source "$(dirname "$0")/common.sh"

checkout=$PWD
package=$checkout/dist/crosspatch_$(project_version)_$(dpkg --print-architecture).deb
[ -f "$package" ] || fail "$package is missing; run make dist"
if is_installed crosspatch || [ -e /etc/crosspatch ]; then
  fail "this machine has the crosspatch package or /etc/crosspatch, which this test would disturb"
fi
former_user=$(getent passwd crosspatch || true)
scripts/setup.sh demo
install_packages passwd

work=$(mktemp -d)
chmod 755 "$work"
remove_package() {
  as_installer rm -f /etc/crosspatch/gateway.yaml
  as_installer dpkg --purge crosspatch >/dev/null
  if [ -z "$former_user" ] && getent passwd crosspatch >/dev/null; then as_installer userdel crosspatch; fi
}
trap 'remove_package 2>/dev/null; as_installer rm -rf "$work"' EXIT
cd "$work"

# espeak-ng leaves files in the home folder, which would keep a purge from removing /var/lib/crosspatch.
as_service_user() { as_installer runuser -u crosspatch -- env HOME="$work/from-package" "$@"; }

# Takes a folder for the recordings, then the command that runs the program.
run_demo() {
  local out=$1
  shift
  "$@" version
  "$@" demo --out "$out" >demo.log 2>&1 || fail "the demo failed: $(cat demo.log)"
  [ -n "$(as_installer find "$out" -name '*.wav' -size +8k)" ] || fail "the demo recorded no speech in $out"
}

echo "== The Debian package"
as_installer dpkg --install "$package" >/dev/null
if command -v systemd-analyze >/dev/null; then
  complaints=$(systemd-analyze verify /lib/systemd/system/crosspatch.service 2>&1 | grep crosspatch || true)
  [ -z "$complaints" ] || fail "$complaints"
fi
if [ -d /run/systemd/system ] && systemctl --quiet is-active crosspatch.service; then
  fail "installing the package started the service"
fi
/usr/bin/crosspatch init dfsi >gateway.yaml
as_installer cp gateway.yaml /etc/crosspatch/
as_service_user /usr/bin/crosspatch check -c /etc/crosspatch/gateway.yaml
as_service_user test -w /etc/crosspatch/state/ || fail "the service user cannot write the default state folder"
as_installer install -d -o crosspatch from-package
run_demo from-package as_service_user /usr/bin/crosspatch
remove_package
for path in /usr/bin/crosspatch /etc/crosspatch; do
  [ ! -e $path ] || fail "the purge left $path"
done

echo "== go install"
git clone --quiet "file://$checkout" clone
GOBIN=$work/bin go install -C clone ./cmd/crosspatch
rm -rf clone
run_demo from-source bin/crosspatch
echo "Both installations ran the demo."
