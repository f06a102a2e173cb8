"""The default solve, whose answer does not depend on the model's units. See docs/units.md."""
