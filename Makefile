# The version is the nearest tag, or else the commit. Outside a checkout, give VERSION=.
VERSION ?= $(shell test -e .git && git describe --tags --always --dirty 2>/dev/null)
GOBUILD = CGO_ENABLED=0 go build -trimpath -ldflags '-s -w -X main.buildVersion=$(VERSION)'
# The race detector needs a C compiler; without one the tests run without it.
RACE ?= $(shell command -v $$(go env CC) >/dev/null && echo -race)
TESTFLAGS ?=
FUZZTIME ?= 10s
GOLANGCI_LINT ?= go run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0

.PHONY: build demo test lint fuzz clean

build:
	$(GOBUILD) -o bin/edgebridge ./cmd/edgebridge

demo: build
	@bin/edgebridge demo

test:
	$(if $(RACE),CGO_ENABLED=1) RAPID_SEED=1 RAPID_NOFAILFILE=1 go test $(RACE) $(TESTFLAGS) ./...

lint:
	go vet ./...
	$(GOLANGCI_LINT) run

fuzz:
	scripts/fuzz $(FUZZTIME)

clean:
	rm -rf bin dist
