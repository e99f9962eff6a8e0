"""The search for the best design under uncertainty, as a method of the study's loop.

`optimize.py` is the entry, and reads its arguments by `problem.py` and `variables.py`. A round then
goes through these files, which docs/method.md describes as steps.

- `fit.py` fits the joint space of `joint.py`, and `failing.py` where the model fails. With
  `moments.py`, a fit can *assess* one design on all the samples.
- `landscape.py` is a quick, smooth stand-in for that, on the rule of `compression.py`.
- `decision.py` has `search.py` find the best design of a landscape, and the rivals of that design.
- `verification.py` says whether the latest runs have verified their design, and gives the verdict.
- `planner.py` chooses the next runs. `method.py` ties these together, and `summary.py` ends it.

The search and the verdict differ on what is feasible. A landscape asks for a margin of more than
one error, so that the verdict, which asks for one, will still hold after the runs that verify it.
"""
