#!/usr/bin/env bash
# Runs every fuzz target in turn for FUZZTIME, and names those that failed. Arguments narrow it to some packages.
source "$(dirname "$0")/common.sh"

# go test -list prints a package's targets and then "ok PACKAGE".
targets=$(go test -list '^Fuzz' "${@:-./...}" |
  awk '/^Fuzz/ { names[++n] = $1 } $1 == "ok" { for (i = 1; i <= n; i++) print $2, names[i]; n = 0 }')
[ -n "$targets" ] || fail "there is no fuzz target"

failed=()
while read -r package target; do
  echo "== $package $target"
  # Left to itself, Go spends up to a minute shrinking each new input, and a short run tries almost nothing.
  go test -run '^$' -fuzz "^$target\$" -fuzztime "${FUZZTIME:-30s}" -fuzzminimizetime 20x "$package" </dev/null ||
    failed+=("$package.$target")
done <<<"$targets"
[ ${#failed[@]} = 0 ] || fail "failed: ${failed[*]}"
