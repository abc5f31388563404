# make deploy [BOARD=...] [DATA=...] [SOURCE=...] [RECIPE=...] [OUT=...] [PORT=...] [PROJECT=...] [ARGS="..."]
# What is not given here comes from gaitway.toml, or from the file that PROJECT names.
BIN := .venv/bin
OLDEST ?= .venv/oldest
PACKAGES := cli compile core deploy firmware_bridge ingest profiles train webapp
PINS := pyproject.toml constraints.txt scripts/environment.sh

# --flag='value' for a variable that is set. The shell sees the value as text.
option = $(if $(value $2),$1='$(subst ','\'',$(value $2))')
project = $(call option,--project,PROJECT)
project_board = $(shell sed -n 's/^ *board *= *.\(android\).*/\1/p' '$(subst ','\'',$(or $(value PROJECT),gaitway.toml))' 2>/dev/null)

# Many tests start Gaitway anew, and so need its bytecode.
# A third worker keeps two cores busy while a test waits for a browser or a serial line.
pytest = PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 $1/pytest -n 3 --dist worksteal

.PHONY: install deploy phone test test-fast test-oldest setup rig lint lint-python lint-app docs benchmark

deploy: .venv/ready
	$(if $(filter android,$(or $(BOARD),$(project_board))),@sh scripts/environment.sh '.[android]')
	@$(BIN)/gaitway doctor --install --quiet $(project) $(call option,--board,BOARD)
	@$(BIN)/gaitway deploy $(project) $(call option,--board,BOARD) $(call option,--data,DATA) $(call option,--source,SOURCE) \
		$(call option,--recipe,RECIPE) $(call option,--out,OUT) $(call option,--port,PORT) $(ARGS)

# For calling `gaitway` yourself. It installs the tools for the default board, or for BOARD.
install: .venv/ready
	@$(BIN)/gaitway doctor --install --quiet $(call option,--board,BOARD)
	@echo "Gaitway is ready. Run: . .venv/bin/activate"

# make phone [ARGS=--lan]. It also installs what training on the takes will need.
phone: .venv/ready-phone
	@$(BIN)/gaitway doctor --install --quiet
	$(if $(filter --lan --no-adb,$(ARGS)),,@$(BIN)/gaitway doctor --install --quiet --board android)
	@$(BIN)/gaitway phone $(ARGS)

# The linters and every test. The Python code is checked while the system tools install.
test:
	@$(MAKE) --no-print-directory -j 2 lint
	$(call pytest,$(BIN)) $(ARGS)

# For the edit loop: no linters, and no test that is marked slow.
test-fast: setup
	$(call pytest,$(BIN)) -m "not slow" $(ARGS)

# The fast tests, with each dependency at its lower bound in pyproject.toml. CI does not run this.
test-oldest: setup
	$(BIN)/python -m venv $(OLDEST)
	$(BIN)/python scripts/oldest_versions.py > $(OLDEST)/versions.txt
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/versions.txt --editable '.[test,android]' 'keras>=3'
	$(call pytest,$(OLDEST)/bin) -m "not slow and not recent_reference" $(ARGS)

setup: .venv/ready-test
	@$(BIN)/gaitway doctor --install --quiet --all
	@$(MAKE) --silent node_modules/.package-lock.json

# For a computer that only benches: without torch.
rig: .venv/ready-rig
	@$(BIN)/gaitway doctor --install --quiet $(call option,--board,BOARD)

lint: lint-python lint-app

lint-app: setup
	npm run --silent lint

# mypy and import-linter find the package through links that are laid out as it is installed.
lint-python: .venv/ready-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@rm -rf .venv/typing/gaitway && mkdir -p .venv/typing/gaitway
	@ln -s $(addprefix ../../../,$(wildcard api/*.py*) $(PACKAGES)) .venv/typing/gaitway/
	cd .venv/typing && ../bin/lint-imports ../../pyproject.toml --no-cache --no-logo
	cd .venv/typing && ../bin/mypy --config-file ../../pyproject.toml -p gaitway

# Writes docs/reference/ from the code. tests/test_docs.py fails while a page there is stale.
docs: .venv/ready
	$(BIN)/python scripts/reference

# make benchmark [MLPERF=the folder of MLPerf Tiny's models]
benchmark: .venv/ready
	@$(BIN)/gaitway doctor --install --quiet --all
	$(BIN)/python benchmarks/kernels.py $(if $(value MLPERF),'$(subst ','\'',$(value MLPERF))')

node_modules/.package-lock.json: package-lock.json
	npm ci --ignore-scripts --no-audit --no-fund

.venv/ready: $(PINS)
	@sh scripts/environment.sh .
	@touch $@

.venv/ready-phone: .venv/ready
	@sh scripts/environment.sh '.[phone]'
	@touch $@

.venv/ready-rig: $(PINS)
	@sh scripts/environment.sh --rig
	@touch $@

.venv/ready-test: $(PINS)
	@sh scripts/environment.sh '.[lint,test,tensorflow,android,npu]'
	@touch .venv/ready $@
