# `make benchmark` measures the docs' tables and figures again, and `make benchmark-NAME` one section.
# Each writes its tables to $(OUT)/NAME.md, and resumes where it stopped. Delete $(OUT) to start over.
# FLAGS goes to every `ancg run`, as in FLAGS='--time-limit 2 --max-n 100', and ARGS to a script.
# To use an environment that has the extras already: BIN=its/bin INSTALLED=

OUT ?= results/benchmark
FIGURES ?= docs
JOBS ?= 2
FLAGS ?=
ARGS ?=
INSTALLED ?= .venv/.installed-benchmark

# The runner passes `gtol`, so the second one here is the path that users get.
NLP := ancg-plus,ancg-plus[gtol=none],ipopt,ipopt-stock,pounce,uno
FEW := ancg-plus,ipopt,galahad-tru,trust-krylov,l-bfgs-b
OFF := gamma_falls factorise extrapolate adaptive_accuracy settle rescale saddle_check

# For each section: the arguments of `ancg run`, its solvers, and its problems in natural units.
RUNS := unconstrained bounded constrained constrained-large engineering standard \
	rescaled-small rescaled-bounded rescaled-constrained perturbed resized ingredients
unconstrained.run := small large
unconstrained.solvers := $(NLP),ancg,trust-ncg,trust-krylov,trust-exact,newton-cg,l-bfgs-b,bfgs,galahad-tru,galahad-arc
bounded.run := bounded
bounded.solvers := $(NLP),l-bfgs-b,tnc
constrained.run := constrained
constrained.solvers := $(NLP),slsqp,trust-constr
constrained-large.run := constrained-large
constrained-large.solvers := $(NLP)
engineering.run := engineering
engineering.solvers := $(NLP)
standard.run := standard --kind unconstrained,bounded
standard.solvers := ancg-plus,ipopt,l-bfgs-b
rescaled-small.run := small --rescale 3
rescaled-small.solvers := ancg-plus,ipopt,pounce,uno,trust-krylov,l-bfgs-b
rescaled-small.natural := unconstrained
rescaled-bounded.run := bounded --rescale 3
rescaled-bounded.solvers := ancg-plus,ipopt,pounce,uno,l-bfgs-b
rescaled-bounded.natural := bounded
rescaled-constrained.run := constrained --rescale 3
rescaled-constrained.solvers := ancg-plus,ipopt,pounce,uno,slsqp
rescaled-constrained.natural := constrained
perturbed.run := small large --perturb 0.1 --seed 1
perturbed.solvers := $(FEW)
resized.run := resized
resized.solvers := $(FEW)
ingredients.run := small large
ingredients.solvers := ancg-plus $(OFF:%=,ancg-plus[%=false]) ,ancg-plus[preconditioner=none]

# Every other script here prints its own tables. cutest_gradient needs Fortran CUTEst, so it runs
# only when it is asked for by name. cyipopt_clients takes a program: see docs/cyipopt.md.
SCRIPTS := $(filter-out standings cyipopt_clients ampl_executables,$(basename $(notdir $(wildcard benchmarks/*.py))))
SECTIONS := $(RUNS) figures paper $(filter-out cutest_gradient,$(SCRIPTS))

# Sections must not share the machine, whatever -j says.
.NOTPARALLEL:
.PHONY: benchmark benchmark-cutest_gradient $(SECTIONS:%=benchmark-%)

benchmark: $(SECTIONS:%=benchmark-%)

# SOLVERS=a,b runs only some of a section's solvers now; a later run adds the others.
$(RUNS:%=benchmark-%): benchmark-%: $(INSTALLED)
	$(BIN)/ancg run $($*.run) --solvers '$(or $(SOLVERS),$($*.solvers))' \
		--jobs $(JOBS) --no-report --out $(OUT)/$* $(FLAGS)
	$(BIN)/python benchmarks/standings.py $(OUT)/$* --parts --losses \
		$(addprefix --natural ,$(wildcard $(addprefix $(OUT)/,$($*.natural)))) > $(OUT)/$*.md

benchmark-figures: benchmark-unconstrained
	$(BIN)/ancg report $(OUT)/unconstrained --out $(OUT)/figures
	cp $(OUT)/figures/profile_time.png $(OUT)/figures/profile_evaluations.png $(FIGURES)

benchmark-paper: $(OUT)/paper/local_order.png
	cp $< $(FIGURES)

$(OUT)/paper/local_order.png: | $(INSTALLED)
	$(BIN)/ancg paper --full --out $(OUT)/paper

$(SCRIPTS:%=benchmark-%): benchmark-%: $(OUT)/%.md

$(SCRIPTS:%=$(OUT)/%.md): $(OUT)/%.md: | $(INSTALLED)
	mkdir -p $(OUT)
	$(BIN)/python benchmarks/$*.py $(ARGS) > $@.partial
	mv $@.partial $@

# These install JAX or PyTorch, so they too run only by name.
.PHONY: benchmark-jax benchmark-torch
benchmark-jax benchmark-torch: benchmark-%: $(INSTALLED)
	$(BIN)/python -m pip install --quiet $($*.package) $(if $(filter jax,$*),optimistix)
	mkdir -p $(OUT)
	$(BIN)/python benchmarks/arrays/compare.py $* $(ARGS) > $(OUT)/$*.md

.venv/.installed-benchmark: pyproject.toml | .venv/bin/python
	$(BIN)/python -m pip install --quiet --editable ".[galahad,pounce,pyomo]"
	$(BIN)/ancg compile
	touch $@ .venv/.installed
