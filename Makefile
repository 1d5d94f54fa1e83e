# Outside a git checkout, give VERSION=.
VERSION ?= $(shell scripts/version)
PREFIX ?= /usr/local
GOBUILD = CGO_ENABLED=0 go build -trimpath -ldflags '-s -w -X main.buildVersion=$(VERSION)'
# The race detector needs a C compiler; without one the tests run without it.
RACE ?= $(shell command -v $$(go env CC) >/dev/null && echo -race)
TESTFLAGS ?=
FUZZTIME ?= 10s
SOAK_FAULTS ?= 200
SOAK_SEED ?= 1
SOAK_SEEDS ?= 10000
BENCH ?= .
SYSTEM_VERSION = 0.0.1+system
ARCHES ?= amd64 arm64 arm7
GOLANGCI_LINT ?= go run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
NFPM ?= go run github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0

.PHONY: build demo test test-e2e test-units lint fuzz soak bench install packages test-packages test-system clean

build:
	$(GOBUILD) -o bin/edgebridge ./cmd/edgebridge

demo: build
	@bin/edgebridge demo

# The race detector takes minutes over everything, so it gets the short tests of the
# packages in which goroutines meet. RACE_ALL=1 gives it every package, and "make soak" every test.
UNITS = $$(go list ./... | grep -v /e2e)
RACED = ./bridge ./adapters ./internal/delivery ./internal/delivery/spool ./internal/link/... ./internal/view/...
GOTEST = RAPID_SEED=1 RAPID_NOFAILFILE=1 GORACE=atexit_sleep_ms=0 GOGC=400 go test -parallel 16 -timeout 20m $(TESTFLAGS)

# e2e mostly waits, so the others run beside it.
test:
	@$(MAKE) --no-print-directory -j 2 -k test-e2e test-units

# It is never cached, since Go cannot tell what the binary under test was built from.
test-e2e:
	$(GOTEST) -count 1 $(if $(RACE_ALL),$(RACE)) ./e2e

test-units:
	$(GOTEST) $(UNITS)
	$(if $(RACE),CGO_ENABLED=1 $(GOTEST) $(RACE) -short $(if $(RACE_ALL),$(UNITS),$(RACED)))

lint:
	go vet -tags system,vcan ./...
	$(GOLANGCI_LINT) run

fuzz:
	scripts/fuzz $(FUZZTIME)

soak:
	CGO_ENABLED=1 $(GOTEST) -count 1 -race ./e2e ./...
	go test ./internal/delivery -run '^TestSimulation$$' -count 1 -timeout 30m -seeds $(SOAK_SEEDS)
	go test ./adapters/thingset -run 'TroubledBus' -count 1 -can.seeds 200
	REQUIRE_TOOLS=1 go test ./e2e -run '^TestSoak$$' -count 1 -v -timeout 60m -soak.faults $(SOAK_FAULTS) -soak.seed $(SOAK_SEED)
	REQUIRE_TOOLS=1 go test ./e2e -run '^TestAtSize' -count 1 -v -parallel 1 -timeout 30m -full

bench:
	cd e2e/testdata/node-red && npm install --silent --no-audit --no-fund --no-package-lock
	REQUIRE_TOOLS=1 go test ./e2e -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 30m
	go test ./adapters/modbus ./internal/delivery -run '^Test(UseOfTheWire|AnHoursBacklogOnASlowLine|EachSettingSavesBytesOnAMeteredLine)$$' -count 1 -v

bin/edgebridge:
	$(MAKE) build

# Installs what "make build" built, since root may not have Go.
BINARY ?= bin/edgebridge
SHARE = $(DESTDIR)$(PREFIX)/share
CONFIG = $(DESTDIR)/etc/edgebridge/config.yaml
install: bin/edgebridge
	install -D -m 755 $(BINARY) $(DESTDIR)$(PREFIX)/bin/edgebridge
	install -D -m 644 systemd/edgebridge.sysusers $(DESTDIR)$(PREFIX)/lib/sysusers.d/edgebridge.conf
	install -D -m 644 -t $(SHARE)/doc/edgebridge $(wildcard docs/*.md docs/*.png docs/*.json)
	install -D -m 644 -t $(SHARE)/edgebridge packaging/config.yaml packaging/grafana/dashboard.json packaging/prometheus/alerts.yaml
	install -d $(DESTDIR)$(PREFIX)/lib/systemd/system $(SHARE)/man/man1 $(SHARE)/bash-completion/completions $(SHARE)/zsh/site-functions $(SHARE)/fish/vendor_completions.d
	sed 's|/usr/bin/edgebridge|$(PREFIX)/bin/edgebridge|' systemd/edgebridge.service >$(DESTDIR)$(PREFIX)/lib/systemd/system/edgebridge.service
	bin/edgebridge man | gzip -9n >$(SHARE)/man/man1/edgebridge.1.gz
	bin/edgebridge completion bash >$(SHARE)/bash-completion/completions/edgebridge
	bin/edgebridge completion zsh >$(SHARE)/zsh/site-functions/_edgebridge
	bin/edgebridge completion fish >$(SHARE)/fish/vendor_completions.d/edgebridge.fish
	test -e $(CONFIG) || install -D -m 640 packaging/config.yaml $(CONFIG)
	$(if $(DESTDIR),,packaging/protect-config $(PREFIX)/lib/sysusers.d/edgebridge.conf)

# Each architecture is staged in dist/root, from which all three formats are made.
packages: build
	@case '$(VERSION)' in [0-9]*) ;; *) echo 'Packages need a version: make packages VERSION=1.0.0' >&2; exit 1;; esac
	set -e; for arch in $(ARCHES); do \
	  rm -rf dist/root; \
	  GOOS=linux GOARCH=$${arch%7} GOARM=7 $(GOBUILD) -o dist/$$arch/edgebridge ./cmd/edgebridge; \
	  $(MAKE) -s install DESTDIR=dist/root PREFIX=/usr BINARY=dist/$$arch/edgebridge; \
	  tar -C dist/root --owner=0 --group=0 -czf dist/edgebridge_$(VERSION)_linux_$$(echo $$arch | sed s/arm7/armv7/).tar.gz usr; \
	  for format in deb rpm; do \
	    PACKAGE_VERSION=$(VERSION) PACKAGE_ARCH=$$arch $(NFPM) package --config packaging/nfpm.yaml --packager $$format --target dist; \
	  done; \
	done

test-packages:
	packaging/test

# TESTFLAGS='-run Setup -keep' runs one check, and leaves the machine booted for the next.
test-system:
	$(MAKE) -s packages ARCHES=amd64 VERSION=$(SYSTEM_VERSION)
	go test ./e2e/system -tags system -count 1 -v -timeout 90m -packages dist/edgebridge_$(SYSTEM_VERSION) $(TESTFLAGS)

clean:
	rm -rf bin dist
