# A sourced ROS 2 is used if there is one. Otherwise ROS 2 comes from wheels, inside the venv.
KIND ?= $(if $(ROS_DISTRO),sourced,newest)
VENV ?= .venv$(if $(filter newest,$(KIND)),,-$(KIND))
# Test processes. JOBS=0 runs the tests in pytest's own, as a debugger needs.
JOBS ?= auto
# These compile the whole package again.
INSTALL_TESTS = test/project/test_build.py

unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: demo test test-install check setup

demo: setup
	$(VENV)/bin/dq-ukf demo

test: setup
	$(VENV)/bin/python -m pytest --numprocesses $(JOBS) --maxprocesses 4 --dist loadgroup \
		--ignore $(INSTALL_TESTS) $(ARGS)

test-install: setup
	$(VENV)/bin/python -m pytest $(INSTALL_TESTS) $(ARGS)

check: setup
	$(VENV)/bin/python -m ruff check .
	$(VENV)/bin/python -m ruff format --check .
	$(VENV)/bin/python -m mypy

setup:
	@scripts/setup.sh $(KIND) $(VENV)
