"""The paper's Algorithms 1 and 2, their capped CG and line search, and its two baselines."""
