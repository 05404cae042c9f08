"""Computing runs, storing them, and knowing when a stored one is out of date.

Nothing of the paper's method is here. The modules answer four questions:

- Has a run changed? `_fingerprint` hashes what it can reach: the user's code (`_reach`), this
  library in memory (`_library`) and installed packages (`_origin`). `_inputs` notes what it reads.
- Where is it stored? `_archive` finds it in a file of its own (`_store`) or in a pack (`_pack`).
- Who computes it? `_tasks` hands it to `_workers`, which get the user's code in a `_parcel`.
  `_shared` and `_warm` save repeated work, and `_driver` reports to the command.
- Is it still right? `_verify` compares it with the same run computed again.
"""
