PYTHON ?= python3
VENV ?= .venv
DEMO ?= demo
IMAGES ?= sample_images
CHECKPOINTS ?= checkpoints
# The benchmarks and the figures simulate damage as the tests do.
bench figures: export PYTHONPATH := tests:.
score fit tune record: export OPENBLAS_NUM_THREADS := 1
BIN := $(VENV)/bin
BUILT_FROM := pyproject.toml setup.py wheels/compilers.py $(wildcard denoise_cli/kernels/csrc/*)

.PHONY: demo test lint wheels bench figures score fit tune record clean

demo: $(VENV)/.has-core
	$(BIN)/denoise --version
	@mkdir -p $(DEMO)
	$(BIN)/denoise add-noise sample_images/camera.png --density 50% --seed 1 -o $(DEMO)/noisy.png --mask-out $(DEMO)/truth.png
	$(BIN)/denoise detect $(DEMO)/noisy.png -o $(DEMO)/mask.png --truth $(DEMO)/truth.png
	$(BIN)/denoise restore $(DEMO)/noisy.png -o $(DEMO)/restored.png --reference sample_images/camera.png --preview $(DEMO)/preview.png
	$(BIN)/denoise psnr sample_images/camera.png $(DEMO)/restored.png --ssim
	$(BIN)/denoise restore sample_images/chelsea.noisy.jpg -o $(DEMO)/cat.png --reference sample_images/chelsea.png --preview $(DEMO)/cat-preview.png
	@echo "Open $(DEMO)/preview.png and $(DEMO)/cat-preview.png to see the results."

test: $(VENV)/.has-dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict denoise_cli training wheels setup.py

wheels: $(VENV)/.has-wheels
	$(BIN)/python -m wheels.cross

bench: $(VENV)/.has-bench
	$(BIN)/python benchmarks/peers.py "$(IMAGES)"
	$(BIN)/python benchmarks/quality.py "$(IMAGES)"
	$(BIN)/python benchmarks/arrivals.py "$(IMAGES)"
	$(BIN)/python benchmarks/patches.py "$(IMAGES)"
	$(BIN)/python benchmarks/cosmic.py
	$(BIN)/python benchmarks/film.py "$(IMAGES)"
	$(BIN)/python benchmarks/sequences.py "$(IMAGES)"
	$(BIN)/python benchmarks/classic.py
	$(BIN)/python benchmarks/kernels.py
	DENOISE_KERNELS=numpy $(BIN)/python benchmarks/kernels.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/stack.py
	$(BIN)/python benchmarks/pages.py

figures: $(VENV)/.has-bench
	$(BIN)/python benchmarks/figures.py

score: $(VENV)/.has-dev
	$(BIN)/python -m training.score "$(PICTURES)" $(ARGS)

fit: $(VENV)/.has-train
	$(BIN)/python -m training.fit $(MODEL) "$(PICTURES)" --checkpoints "$(CHECKPOINTS)" $(if $(STEPS),--steps $(STEPS)) $(ARGS)

tune: $(VENV)/.has-dev
	$(BIN)/python -m training.tune $(MODEL) "$(PICTURES)"

record: $(VENV)/.has-dev
	$(BIN)/python -m training.ship $(if $(PICTURES),"$(PICTURES)") $(if $(MODEL),--model $(MODEL))

$(foreach goal,$(filter score fit tune,$(MAKECMDGOALS)),$(if $(PICTURES),,$(error name a folder of clean pictures: make $(goal) PICTURES=folder)))
$(foreach goal,$(filter fit tune,$(MAKECMDGOALS)),$(if $(MODEL),,$(error name a model, as docs/training.md lists them: make $(goal) MODEL=name)))

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: $(BUILT_FROM) | $(BIN)/pip
	@echo "Installing into $(VENV) and compiling the kernels; this takes about a minute."
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".$(if $(filter core,$*),,[$*])"
	@touch $(VENV)/.has-core $@

clean:
	rm -rf $(VENV) $(DEMO) build dist *.egg-info denoise_cli/kernels/*.so
