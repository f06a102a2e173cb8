"""`nlpsol`, and the solve on plain vectors that Opti and Pyomo share with it.

The folder cannot be called nlpsol: importing it would replace the function `ancg_casadi.nlpsol`.
"""
