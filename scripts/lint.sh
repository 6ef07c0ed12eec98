#!/usr/bin/env bash
# Lints all Go code, tests included, the shell scripts and the console.
source "$(dirname "$0")/common.sh"

typescript_version=5.9.3

# The linter takes minutes to build, so one binary is kept for each version of it and of Go.
linter=$cache/golangci-lint-$( (go version && cat tools/lint/go.mod) | sha256sum | cut -c1-16)
if [ ! -x "$linter" ]; then
  echo "Building golangci-lint"
  mkdir -p "$cache"
  go build -C tools/lint -o "$linter.$$" github.com/golangci/golangci-lint/v2/cmd/golangci-lint
  mv "$linter.$$" "$linter"
fi
"$linter" run ./...

install_packages shellcheck
shellcheck --external-sources --source-path=SCRIPTDIR .ci/run scripts/*.sh packaging/debian/{postinst,prerm,postrm}

console=internal/admin/console
if [ -f $console/tsconfig.json ]; then
  command -v npm >/dev/null || install_packages npm
  typescript=$cache/typescript-$typescript_version
  if [ ! -x "$typescript/node_modules/.bin/tsc" ]; then
    npm install --prefix "$typescript" --no-save --no-package-lock --no-audit --no-fund --ignore-scripts \
      "typescript@$typescript_version"
  fi
  "$typescript/node_modules/.bin/tsc" --noEmit --project $console
fi
