.PHONY: demo test test-quick test-all setup lint manual

QUICK = alignment architecture bicrystal_steady bicrystal_symmetry crystals formats input \
	interface_law kernels laws loops maps polycrystal report transfer

demo: .venv/installed
	.venv/bin/fe-ibc run fe_ibc/examples/bicrystal.toml --out results/demo --overwrite

test: CHOICE = -m "not long"
test-quick: CHOICE = -m "not long" $(QUICK:%=tests/test_%.py)
test test-quick test-all: .venv/installed-dev
	.venv/bin/python -m compileall -q fe_ibc
	.venv/bin/python -m pytest --numprocesses 2 --dist worksteal $(CHOICE)

setup: .venv/installed

lint: .venv/installed-dev
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

manual: .venv/installed-dev
	NO_MKDOCS_2_WARNING=1 .venv/bin/mkdocs build

.venv/installed: pyproject.toml constraints.txt
	bash scripts/setup
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt
	bash scripts/setup dev
	touch $@ .venv/installed
