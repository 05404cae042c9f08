ifeq ($(OS),Windows_NT)
$(error This needs Linux or macOS, so on Windows run it inside WSL)
endif

PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: paper figures verify test lint docs lab bench notebooks pictures lock

paper figures: SCALE ?= quick
verify: SCALE ?= full

paper: $(READY)
	$(BIN)/mlcm paper --scale $(SCALE) $(ARGS)

figures: $(READY)
	$(BIN)/mlcm figures --scale $(SCALE) $(ARGS)

verify: $(READY)
	$(BIN)/mlcm verify --scale $(SCALE) $(ARGS)

test: $(READY)
	$(BIN)/python -c 'from mlcm_core.study.runs._warm import warm_up; warm_up()'
	$(BIN)/pytest --numprocesses 2 --dist loadscope --no-loadscope-reorder $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(READY)
	$(BIN)/python docs/reference.py build/reference

# The lessons' kernels compile meanwhile, so that the reader seldom waits for them.
lab: $(READY)
	nice $(BIN)/python -m mlcm_core.widgets._warm & trap "kill $$! 2>/dev/null" EXIT INT TERM; \
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter lab $$([ "$$(id -u)" = 0 ] && echo --allow-root) \
		--LabApp.default_url=/lab/tree/notebooks/explore/start.ipynb $(ARGS)

bench: $(READY)
	$(BIN)/python benchmarks/run.py $(ARGS)

# Rewrites the outputs that are committed with the notebooks, which nbval compares against.
notebooks: $(READY)
	$(BIN)/python tests/refresh_notebooks.py $(ARGS)

# Rewrites the explorers' pictures, in Chromium.
pictures: $(READY)
	MLCM_REQUIRE_BROWSER=1 MLCM_SCREENSHOTS=notebooks/explore/pictures $(BIN)/pytest tests/test_lab.py $(ARGS)

lock: $(READY)
	$(BIN)/python install.py lock

$(READY): pyproject.toml requirements.lock $(BIN)/python
	@$(PYTHON) install.py

# It names the folder that it was made in. In one that was moved or copied, the install runs again.
ifneq ($(shell cat $(READY) 2>/dev/null),$(CURDIR))
.PHONY: $(READY)
endif

# A link to a Python that has been removed counts as missing, so the install runs again.
$(BIN)/python: ;
