#!/usr/bin/env bash
# Builds a tarball and a Debian package in dist/ for each architecture named.
source "$(dirname "$0")/common.sh"

umask 022
shopt -s nullglob
version=$(project_version)
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# The licences of Go and of the modules in the binary ask that their notices travel with it.
third_party_notices() {
  local name dir
  {
    echo "go $(go env GOROOT)"
    CGO_ENABLED=0 go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/crosspatch
  } | sort -u | while read -r name dir; do
    printf '\n==== %s\n\n' "$name"
    find "$dir/" -maxdepth 1 -type f \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) -print0 |
      sort -z | xargs -0r cat
  done
}

copy_documents() {
  mkdir -p "$1"
  cp -R --no-preserve=mode LICENSE ./*.md configs docs "$work/THIRD-PARTY" "$1"
}

build_tarball() {
  local name=crosspatch_${version}_linux_$1
  copy_documents "$work/$name"
  cp "$work/$1/crosspatch" "$work/$name"
  tar -C "$work" --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" -cf - "$name" |
    gzip -n >"dist/$name.tar.gz"
}

build_package() {
  local root=$work/deb-$1
  install -D "$work/$1/crosspatch" "$root/usr/bin/crosspatch"
  install -D -m 644 -t "$root/lib/systemd/system" configs/crosspatch.service
  install -D -m 644 -t "$root/lib/udev/rules.d" configs/60-crosspatch.rules
  install -D -m 644 "$work/bash" "$root/usr/share/bash-completion/completions/crosspatch"
  install -D -m 644 "$work/zsh" "$root/usr/share/zsh/vendor-completions/_crosspatch"
  install -D -m 644 "$work/fish" "$root/usr/share/fish/vendor_completions.d/crosspatch.fish"
  copy_documents "$root/usr/share/doc/crosspatch"
  mv "$root/usr/share/doc/crosspatch/"{LICENSE,copyright}

  local size sums
  size=$(du -sk --apparent-size "$root" | cut -f1)
  sums=$(cd "$root" && find . -type f -printf '%P\0' | sort -z | xargs -0 md5sum)
  install -D -t "$root/DEBIAN" packaging/debian/{postinst,prerm,postrm}
  echo "$sums" >"$root/DEBIAN/md5sums"
  sed -e "s|@VERSION@|$version|" -e "s|@ARCHITECTURE@|$1|" -e "s|@SIZE@|$size|" \
    -e "s|@MAINTAINER@|${MAINTAINER:-Crosspatch <crosspatch@localhost>}|" \
    packaging/debian/control >"$root/DEBIAN/control"
  dpkg-deb --root-owner-group -Zgzip --build "$root" "dist/crosspatch_${version}_$1.deb" >/dev/null
}

[ $# -gt 0 ] || fail "usage: dist.sh ARCHITECTURE..."
rm -rf dist
mkdir dist
third_party_notices >"$work/THIRD-PARTY"
scripts/build.sh "$work/native"
for shell in bash zsh fish; do
  "$work/native" completion $shell >"$work/$shell"
done
for architecture in "$@"; do
  GOOS=linux GOARCH=$architecture scripts/build.sh "$work/$architecture/crosspatch"
  build_tarball "$architecture"
  build_package "$architecture"
done
(cd dist && sha256sum crosspatch_* >SHA256SUMS)
ls dist
