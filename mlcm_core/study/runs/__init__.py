"""Computing, storing and verifying runs. `mlcm_core.study` has the public names."""
