"""How a run is carried out: its tasks, its workers and the timing of each solve."""
