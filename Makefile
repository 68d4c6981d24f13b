PYTHON ?= python3
OLDEST ?= python3.10
NEWEST ?= python3.13
# Two test processes fill two cores, so more threads only get in each other's way.
export OMP_NUM_THREADS = 1
# Tests start many processes, and without cached bytecode each would compile SciPy anew.
unexport PYTHONDONTWRITEBYTECODE

QUICK = -q -n 2 -m "not slow"

.PHONY: test test-slow demo docs compat

test: .venv/test/ready
	.venv/test/bin/ruff check .
	.venv/test/bin/ruff format --check .
	.venv/test/bin/mypy
	.venv/test/bin/pytest $(QUICK)

test-slow: .venv/test/ready
	.venv/test/bin/pytest -q -n 2 -m slow

demo: .venv/demo/ready
	.venv/demo/bin/python examples/demo.py

docs: .venv/docs/ready
	.venv/docs/bin/sphinx-build -q -W --keep-going -E docs docs/_build

compat: .venv/oldest/ready .venv/newest/ready
	.venv/oldest/bin/pytest $(QUICK)
	.venv/newest/bin/pytest $(QUICK)

# One virtual environment for each job, rebuilt when the requirements change.
python_oldest = $(OLDEST)
python_newest = $(NEWEST)
needs_test = ".[test,lint]"
needs_demo = .
needs_docs = ".[docs]"
needs_oldest = ".[test]" $(shell sed -nE 's/^ *(numpy|scipy|scikit-learn|joblib|threadpoolctl|tqdm|filelock|psutil)>=/\1==/p' setup.cfg)
needs_newest = ".[test]" qiskit-algorithms pennylane
# PYENV_VERSION lets pyenv's shims find both interpreters, and does nothing elsewhere.
.venv/oldest/ready .venv/newest/ready: export PYENV_VERSION = 3.10:3.13

# uv saves most of a minute, but knows nothing of a mirror that only pip is set up for.
pip = .venv/$*/bin/python -m pip install -q --no-compile
uv = $(pip) uv && .venv/$*/bin/uv pip install -q --python .venv/$*

.venv/%/ready: setup.cfg
	$(or $(python_$*),$(PYTHON)) -m venv --clear .venv/$*
	$(uv) -e $(needs_$*) || $(pip) -e $(needs_$*)
	touch $@
