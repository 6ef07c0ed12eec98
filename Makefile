# Each target installs what it needs and is missing. docs/install.md says what that is.
export PATH := $(PATH):/usr/local/go/bin:/usr/sbin:/sbin
FUZZTIME ?= 30s
PACKAGES ?= ./...
TESTFLAGS ?=

.PHONY: build demo test lint fuzz dist clean
.NOTPARALLEL:

build:
	@scripts/setup.sh build
	scripts/build.sh bin/crosspatch

demo: build
	@scripts/setup.sh demo
	bin/crosspatch demo --out demo-out

test:
	@scripts/setup.sh test
	go test $(TESTFLAGS) $(PACKAGES)

lint:
	@scripts/setup.sh build
	scripts/lint.sh

fuzz:
	@scripts/setup.sh demo
	FUZZTIME=$(FUZZTIME) scripts/fuzz.sh $(PACKAGES)

dist:
	@scripts/setup.sh build
	scripts/dist.sh amd64 arm64

clean:
	rm -rf bin dist demo-out
