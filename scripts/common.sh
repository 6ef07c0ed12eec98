# shellcheck shell=bash
# Sourced by the other scripts, which then run from the top of the checkout.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# testenv.Server looks in the same place.
# shellcheck disable=SC2034 # for the scripts that source this
cache=${CROSSPATCH_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/crosspatch}
PATH=$PATH:/usr/local/go/bin:/usr/sbin:/sbin

fail() {
  echo "$(basename "$0"): $*" >&2
  exit 1
}

# Runs a package manager as root. The variables keep it from asking questions and from starting services.
as_installer() {
  local quiet=(env DEBIAN_FRONTEND=noninteractive SYSTEMD_OFFLINE=1 RUNLEVEL=1 NEEDRESTART_SUSPEND=1)
  if [ "$(id -u)" = 0 ]; then
    "${quiet[@]}" "$@" </dev/null
  elif command -v sudo >/dev/null; then
    sudo "${quiet[@]}" "$@" </dev/null
  else
    fail "there is no sudo; run this as root, then try again: $*"
  fi
}

is_installed() {
  dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null | grep -qx installed
}

update_package_lists() {
  # One unreachable source fails the update, though the others may have all that is needed.
  as_installer apt-get update -qq || echo "apt-get update failed; going on with the lists at hand" >&2
}

# Installs those of the named Debian packages that are missing.
install_packages() {
  if ! command -v apt-get >/dev/null; then
    echo "This is not Debian. Install your system's equivalents of: $*" >&2
    return
  fi
  local package missing=()
  for package in "$@"; do
    is_installed "$package" || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  echo "Installing ${missing[*]}"
  update_package_lists
  as_installer apt-get install -y -qq --no-install-recommends --no-remove -o DPkg::Lock::Timeout=300 "${missing[@]}" \
    >/dev/null
}

# Prints the version of the checkout, in a form that dpkg accepts.
project_version() {
  local described
  if [ -n "${VERSION:-}" ]; then
    echo "${VERSION#v}"
  elif described=$(git describe --tags --match 'v[0-9]*' 2>/dev/null); then
    described=${described#v}
    echo "${described//-/+}"
  else
    echo "0.0.0+$(git rev-list --count HEAD 2>/dev/null || echo 0)+g$(git rev-parse --short HEAD 2>/dev/null || echo 0)"
  fi
}
