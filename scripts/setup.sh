#!/usr/bin/env bash
# Installs what is missing for a purpose: build, demo or test.
source "$(dirname "$0")/common.sh"

codecs=(libopencore-amrwb0 libvo-amrwbenc0)
# The race detector needs a C compiler.
test_tools=(alsa-utils chromium gcc iproute2 libc6-dev libxml2-utils nftables python3-numpy python3-scipy sip-tester sox tshark)

# From 1.21 on, Go fetches the toolchain that go.mod names.
need_go() {
  if ! command -v go >/dev/null && command -v apt-get >/dev/null; then
    update_package_lists
    local offered
    offered=$(LC_ALL=C apt-cache policy golang-go | awk '$1 == "Candidate:" && $2 ~ /^[0-9]/ { print $2 }')
    if dpkg --compare-versions "$offered" ge 2:1.21; then
      install_packages ca-certificates golang-go
    fi
  fi
  go list -m >/dev/null ||
    fail "Go $(awk '$1 == "go" { print $2 }' go.mod) or later is needed; install it from https://go.dev/dl/"
}

need_go
case ${1:-} in
build) ;;
demo) install_packages "${codecs[@]}" espeak-ng ;;
test)
  install_packages "${codecs[@]}" espeak-ng "${test_tools[@]}"
  scripts/unpack-servers.sh
  ;;
*) fail "usage: setup.sh build|demo|test" ;;
esac
