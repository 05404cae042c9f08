"""Reading and writing cohorts, answers and outcomes. `mlcm_core.cohort` has the public names."""
