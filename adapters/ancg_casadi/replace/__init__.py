"""Take IPOPT's place in scripts that ask CasADi for it."""
