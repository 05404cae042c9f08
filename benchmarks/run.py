"""Run benchmarks, each in a process of its own, so that its memory is its own.

With no names it runs those of DEFAULT, which leaves out the slowest.
"""

import os
import subprocess
import sys

import comparing
import history
import paper_size
import real_catalogues
import school_size
import whole_command
import whole_notebooks

from mlcm_core.study.runs._warm import warm_up

DEFAULT = [
    paper_size.market,
    paper_size.mechanism,
    paper_size.training,
    paper_size.stage1,
    paper_size.explorers,
    comparing.comparison,
    school_size.survey,
    school_size.growth,
    whole_command.command,
    whole_command.desk,
    school_size.long_schedules,
]
ALL = {f.__name__: f for f in (*DEFAULT, school_size.wharton, school_size.survey_strategies)}
ALL |= {f.__name__: f for f in (history.history_cost, history.survey_history)}
ALL |= {f.__name__: f for f in (real_catalogues.harm, real_catalogues.renewal)}
ALL |= {f.__name__: f for f in (whole_notebooks.welfare, whole_notebooks.cluster)}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(ALL):
        sys.exit(f"unknown benchmark {unknown.pop()!r}; choose from {', '.join(ALL)}")
    if len(names) == 1 and os.environ.get("OMP_NUM_THREADS") == "1":
        print(f"{names[0]}: {ALL[names[0]].__doc__}", flush=True)
        warm_up()
        ALL[names[0]]()
        return
    for name in names or [benchmark.__name__ for benchmark in DEFAULT]:
        one_core = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run([sys.executable, __file__, name], env=one_core, check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
