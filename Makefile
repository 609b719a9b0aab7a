# Run these as root. Each installs what it needs with apt and into .venv, and starts no service.

VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH):/usr/sbin:/sbin

FUZZ_SECONDS ?= 60
SOAK_MINUTES ?= 20

# scripts/apt-install explains the commas.
DEMO_PACKAGES := iproute2 util-linux
TRAFFIC_PACKAGES := $(DEMO_PACKAGES) ethtool iperf3 iputils-ping nftables procps
BENCH_PACKAGES := $(TRAFFIC_PACKAGES) mptcpize nebula tinc wireguard-go wireguard-tools
TEST_PACKAGES := $(BENCH_PACKAGES) chromium,chromium-browser faketime git mininet
TEST_PACKAGES += prometheus promtool, systemd tcpdump

.PHONY: help demo test lint fuzz soak bench
.NOTPARALLEL:

help: ## List the targets
	@sed -nE 's/^([a-z]+):.*## (.*)/make \1\t\2/p' $(MAKEFILE_LIST)

demo: $(VENV)/.has-lab ## Reproduce the paper's counterexample with real daemons
	scripts/apt-install $(DEMO_PACKAGES)
	$(BIN)/overlayd lab run counterexample --policy bp --policy obp --policy oorp \
		--load 0.9 --seconds 12 --out results/demo

test: lint ## Run every check and test
	scripts/apt-install $(TEST_PACKAGES)
	$(BIN)/pytest $(PYTEST_ARGS)

lint: $(VENV)/.has-lab $(VENV)/.has-dev ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

fuzz: $(VENV)/.has-dev $(VENV)/.has-fuzz ## Fuzz each parser for FUZZ_SECONDS
	$(BIN)/python -m fuzz --seconds $(FUZZ_SECONDS) $(FUZZ_TARGETS)

soak: $(VENV)/.has-lab $(VENV)/.has-dev ## Cut links, restart and reload under TCP for SOAK_MINUTES
	scripts/apt-install $(TRAFFIC_PACKAGES)
	$(BIN)/python -m benchmarks.soak --minutes $(SOAK_MINUTES)

bench: $(VENV)/.has-lab ## Measure overlayd beside other tunnels
	scripts/apt-install $(BENCH_PACKAGES)
	$(BIN)/overlayd lab bench $(BENCH_ARGS)

$(VENV)/pyvenv.cfg:
	scripts/make-venv $(VENV)

.PRECIOUS: $(VENV)/.has-%
$(VENV)/.has-%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
