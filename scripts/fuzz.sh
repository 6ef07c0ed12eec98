#!/usr/bin/env bash
# Runs every fuzz target for FUZZTIME, FUZZJOBS at a time, and prints each one's executions.
# Arguments narrow it to some packages.
source "$(dirname "$0")/common.sh"

# On a busy machine Go sometimes reports the end of -fuzztime itself as the failure. A real one has a failing input.
ran_out_of_time() {
  grep -qx '    context deadline exceeded' <<<"$1" && ! grep -q 'Failing input\|seed corpus entry' <<<"$1"
}

# fuzz_one PACKAGE TARGET. Minimising an interesting input takes up to a minute by default, in which nothing is fuzzed.
fuzz_one() {
  local output
  if output=$(go test -vet=off -run '^$' -fuzz "^$2\$" -fuzztime "${FUZZTIME:-30s}" -fuzzminimizetime 20x \
    -parallel 1 "$1" </dev/null 2>&1) || ran_out_of_time "$output"; then
    printf 'ok   %s %s %s executions\n' "$1" "$2" "$(grep -o 'execs: [0-9]*' <<<"$output" | tail -n 1 | tr -dc 0-9)"
  else
    printf 'FAIL %s %s\n%s\n' "$1" "$2" "$(tail -n 60 <<<"$output")"
    return 1
  fi
}
export -f fuzz_one ran_out_of_time

targets=$(go list -f '{{.ImportPath}} {{.Dir}}' "${@:-./...}" | while read -r package dir; do
  find "$dir" -maxdepth 1 -name '*_test.go' -exec sed -n "s|^func \(Fuzz[A-Za-z0-9_]*\)(.*|$package \1|p" {} +
done)
[ -n "$targets" ] || fail "there is no fuzz target"

xargs -P "${FUZZJOBS:-$(nproc)}" -L 1 bash -c 'fuzz_one "$@"' fuzz_one <<<"$targets" ||
  fail "a target failed; go test saved its input under the package's testdata/fuzz"
echo "$(wc -l <<<"$targets") targets passed"
