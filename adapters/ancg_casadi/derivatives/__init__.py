"""From CasADi expressions to functions for values and derivatives."""
