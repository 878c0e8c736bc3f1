# Each target installs what it needs from Debian's packages, and says so.
INSTALL := packaging/install-tools.sh
TARGET := $(abspath $(or $(CARGO_TARGET_DIR),target))
LINTERS := $(TARGET)/lint-venv

.PHONY: build debug tools demo test interop lint deb installs bare bench compare paired timing scale soak

build: tools
	cargo build --release --locked

debug: tools
	cargo build --locked --bins --example journal_site

# pingora builds zlib-ng, which needs cmake.
tools:
	@command -v cargo >/dev/null || { echo "Install Rust first: https://rustup.rs" >&2; exit 1; }
	@$(INSTALL) build-essential=c++ cmake=cmake curl=curl

demo: debug
	@examples/demo.sh

test: tools
	@$(INSTALL) postgresql='/usr/lib/postgresql/*/bin/initdb' pgbouncer=pgbouncer \
		chromium=chromium chromium-driver=chromedriver
	cargo test --locked

interop: debug
	QUIETGATE=$(TARGET)/debug/quietgate tests/interop/run

lint: tools $(LINTERS)
	@$(INSTALL) shellcheck=shellcheck
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	git grep -l '^#!/bin/sh' -- ':!*.md' ':!*.py' ':!*.rs' | xargs shellcheck
	$(LINTERS)/bin/ruff check --no-cache tests benches
	$(LINTERS)/bin/ruff format --no-cache --check tests benches
	$(LINTERS)/bin/mypy --strict --cache-dir $(LINTERS)/cache benches/compare

$(LINTERS):
	@python3 -c 'import ensurepip' 2>/dev/null || $(INSTALL) python3-venv
	python3 -m venv $@ && $@/bin/pip install --quiet ruff==0.17.7 mypy==2.4.1 || { rm -rf $@; exit 1; }

deb: build
	packaging/deb/build.sh $(TARGET)/release/quietgate $(TARGET)/deb

installs: build
	QUIETGATE=$(TARGET)/release/quietgate packaging/try-installs.sh

COMPARE := QUIETGATE=$(TARGET)/release/quietgate BARE_PINGORA=$(TARGET)/release/examples/bare_pingora \
	benches/compare/run

bare: build
	cargo build --release --locked --example bare_pingora

bench: bare
	$(COMPARE) compare $(ARGS)
	@echo
	$(COMPARE) paired $(PAIRED_ARGS)

compare paired: bare
	$(COMPARE) $@ $(ARGS)

timing scale soak: build
	$(COMPARE) $@ $(ARGS)
