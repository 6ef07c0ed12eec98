# Each target installs what it needs and is missing. docs/install.md says what that is.
export PATH := $(PATH):/usr/local/go/bin:/usr/sbin:/sbin
FUZZTIME ?= 30s
PACKAGES ?= ./...
TESTFLAGS ?=
SEEDS ?= 100000
SEED ?= 0
KILLS ?= 200
LOSSY_ROUNDS ?= 25
SOAK ?= 30m

.PHONY: build demo test simulate endurance lint fuzz api dist clean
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

# SEED=N replays one seed, with its trace.
simulate:
	@scripts/setup.sh build
	GOGC=800 go test ./internal/sim/world -count 1 -timeout 0 -v -run TestPromisesHold -seeds $(SEEDS) -seed $(SEED)

# The long forms of three tests of the built binary, side by side. The one with packet loss needs root.
endurance:
	@scripts/setup.sh test
	go test ./test/e2e -count 1 -timeout 0 -v -run 'TestKillLosesNoEmergency|TestTenPercentLoss|TestSoak' \
		-kills $(KILLS) -lossy-rounds $(LOSSY_ROUNDS) -soak $(SOAK)

lint:
	@scripts/setup.sh build
	scripts/lint.sh

fuzz:
	@scripts/setup.sh demo
	FUZZTIME=$(FUZZTIME) scripts/fuzz.sh $(PACKAGES)

# Adds new names to the lists of what is promised. It never removes one.
api:
	@scripts/setup.sh build
	go test ./api ./cmd/crosspatch ./internal/admin ./internal/config ./internal/metrics -run TestPromised -update

dist:
	@scripts/setup.sh build
	scripts/dist.sh amd64 arm64

clean:
	rm -rf bin dist demo-out
