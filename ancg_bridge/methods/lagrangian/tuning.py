"""The tuned constants of the method of multipliers.

Penalties and tolerances are in units of the largest entry of the first gradient, and violations
are those of the scaled constraints.
"""

# The first penalty makes the violation weigh this many times as much as f. It is kept in a range,
# since a start says little: too low lets x run away, and too high makes the first subproblem hard.
FIRST_BALANCE, FIRST_PENALTIES = 10.0, (1.0, 1e3)
# Given multipliers suggest a start near the solution, where a higher penalty only helps.
WARM_PENALTY = 100.0

# The first subproblems have the wrong multipliers, so their gradient need only be this small. The
# tolerance shrinks with each update.
FIRST_TOLERANCE, TIGHTENING = 0.1, 0.2
# Nor need a subproblem be solved to more than this share of the change in the multipliers,
ACCURACY = 0.1
# or ever to more than this share of gtol.
FINEST = 0.5

# Subproblems are easy if they take at most, and long if they take at least, this many steps.
EASY, LONG = 2, 100
# The penalty changes by the customary factor, and faster while that costs no steps, up to a limit
# that leaves the Newton system some digits.
GROWTH, EASY_GROWTH, EASY_LIMIT = 10.0, 100.0, 1e6
# Shares of the last gap. Above the first, the multipliers converge too slowly for the penalty;
# above the second, x may be at a saddle; and above the third, the gap has stopped falling.
SLOW, SADDLE, STAGNANT = 0.1, 0.5, 0.9
# The rounding error of a scaled constraint, in units of eps |x|.
NOISE = 3.0

# A violation above this can buy a lower f than any feasible point has.
FAR = 1e-3
# A subproblem that lowers f has run away if its violation passes this multiple of the start's.
CEILING = 100.0
# Steps that a subproblem gets before a fall in f is weighed against a merely doubled violation.
GRACE = 20
# A long subproblem that keeps this share of its violation has too weak a penalty.
KEPT_VIOLATION = 0.3

# Multipliers are clipped, as the convergence theory of the safeguarded method asks.
LARGEST_MULTIPLIER = 1e20
# Past the first penalty f has no digits left in the merit function, and the second ends the solve.
HOPELESS_PENALTY, LARGEST_PENALTY = 1e20, 1e30
# Stalled subproblems in a row that end the solve: enough to try the penalty's whole useful range.
FAILURES = 12
# Subproblems in a row at a minimum of the violation that end an attempt. One may be chance.
STUCK = 3
# A smaller violation than this may be rounding, and is not called infeasible on its own.
CLEAR_VIOLATION = 1e-4
# The first penalty of each further attempt from x0, relative to that of the one before.
RETRIES = (1e3, 1e-5)
# Their first gamma, per unit of gradient, which allows steps of length 0.01.
RETRY_GAMMA = 1e4
