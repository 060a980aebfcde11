PYTHON ?= python3
VENV ?= .venv
DEMO ?= demo
IMAGES ?= sample_images
BIN := $(VENV)/bin
BUILT_FROM := pyproject.toml $(wildcard denoise_cli/kernels/csrc/*)

.PHONY: demo test lint bench clean

demo: $(VENV)/.has-core
	$(BIN)/denoise --version
	@mkdir -p $(DEMO)
	$(BIN)/denoise add-noise sample_images/camera.png --density 50% --seed 1 -o $(DEMO)/noisy.png --mask-out $(DEMO)/truth.png
	$(BIN)/denoise detect $(DEMO)/noisy.png -o $(DEMO)/mask.png --truth $(DEMO)/truth.png
	$(BIN)/denoise restore $(DEMO)/noisy.png -o $(DEMO)/restored.png --reference sample_images/camera.png --preview $(DEMO)/preview.png
	$(BIN)/denoise psnr sample_images/camera.png $(DEMO)/restored.png --ssim
	@echo "Those are the PSNR and the SSIM. Open $(DEMO)/preview.png to see the result."

test: $(VENV)/.has-dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict denoise_cli

bench: $(VENV)/.has-bench
	$(BIN)/python benchmarks/peers.py "$(IMAGES)"
	$(BIN)/python benchmarks/quality.py "$(IMAGES)"
	$(BIN)/python benchmarks/classic.py
	$(BIN)/python benchmarks/scale.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: $(BUILT_FROM) | $(BIN)/pip
	@echo "Installing into $(VENV) and compiling the kernels; this takes about a minute."
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".$(if $(filter core,$*),,[$*])"
	@touch $(VENV)/.has-core $@

clean:
	rm -rf $(VENV) $(DEMO) build dist *.egg-info denoise_cli/kernels/*.so
