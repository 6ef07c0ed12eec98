#!/usr/bin/env bash
# Builds the program into the named file, for GOARCH if that is set.
source "$(dirname "$0")/common.sh"

CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.release=$(project_version)" -o "$1" ./cmd/crosspatch
