"""The estimations of Dainauskas (2018) beside their Dynare baselines, on the same objectives.

Both programs run on one core. The baselines' .mod files and data are not part of this project.
"""

import argparse
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import estim
from benchmarks.octave import run_dynare
from estim.moments.weights import newey_west
from estim.reproduce.thesis_series import US_JP_KR

US_UK = """
out.seconds = cputime; out.objective = oo_.mom.Q;
out.draws = options_mom_.mom.shock_series; out.names = M_.exo_names;
"""


def describe(result: estim.Result) -> float:
    seconds = {stage: lap["cpu_seconds"] for stage, lap in result.details["timings"].items()}
    print(
        f"  estim: objective {result.details['objective']:.4f} after {result.details['iterations']} "
        f"iterations, optimality residual {result.details['optimality']:.1e}; "
        f"{seconds['optimisation']:.1f} CPU s, and {seconds['setup'] + seconds['compilation']:.1f} to compile"
    )
    return seconds["optimisation"]


def us_uk(folder: Path) -> None:
    peer = run_dynare(folder, "", US_UK, name="us_uk_smm")
    print(f"US-UK\n  Dynare: objective {peer['objective']:.4f}; {peer['seconds']:.0f} CPU s")
    pd.DataFrame(peer["draws"], columns=list(peer["names"])).to_csv(
        folder / "draws.csv", index=False
    )
    settings: dict[str, Any] = {"method.simulation.draws": folder / "draws.csv"}
    # The baseline stops short of a minimum, so the like-for-like time is that to its objective.
    for iterations in (10, 20, 40, 80):
        limit = {"method.max_iterations": iterations}
        result = estim.run("us-uk", overrides=settings | limit, progress=False)
        if result.details["objective"] <= peer["objective"]:
            break
    else:
        raise SystemExit(f"estim has not passed Dynare's objective after {iterations} iterations")
    print(f"  ratio when cut short: {peer['seconds'] / describe(result):.0f}x")
    result = estim.run("us-uk", overrides=settings, progress=False)
    print(f"  ratio to the end: {peer['seconds'] / describe(result):.0f}x")


def baseline_objective(observables: Path) -> dict[str, Any]:
    """The overrides that give the Dynare baseline's US-JP-KR objective.

    It matches uncentred products with diagonal weights, and fills a missing product with its mean.
    """
    data, terms = pd.read_csv(observables, index_col=0), {}
    for index, name in enumerate(US_JP_KR.formulas):
        terms[f"mean({name})"] = data[name]
        terms |= {
            f"mean({name} * {name}(-{lag}))": data[name] * data[name].shift(lag) for lag in (1, 2)
        }
        terms |= {
            f"mean({name} * {b})": data[name] * data[b] for b in list(US_JP_KR.formulas)[index:]
        }
    table = pd.DataFrame(terms)
    variances = np.diag(newey_west((table - table.mean()).fillna(0).to_numpy(), 5))
    targets, covariance = table.mean().to_dict(), variances / len(table)
    return {"method.targets": targets, "method.covariance": covariance}


def us_jp_kr(folder: Path) -> None:
    text = (folder / "us_jp_kr_gmm.mod").read_text().rpartition("verbatim;")[0]
    peer = run_dynare(
        folder, f"@#define MODE = 13\n{text}", "out.seconds = cputime; out.objective = oo_.mom.Q;"
    )
    print(
        f"US-JP-KR\n  Dynare, no constraints: objective {peer['objective']:.2f}; {peer['seconds']:.0f} CPU s"
    )
    result = estim.run(
        "us-jp-kr",
        overrides=baseline_objective(folder / "reference/observables.csv"),
        progress=False,
    )
    describe(result)
    print(
        "  slacks of the 8 constraints:",
        *(f"{row['slack']:.1e}" for row in result.details["constraints"]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path, help="the folder that holds us_uk/ and us_jp_kr/")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ["ESTIM_CACHE"] = "off"
    for compare in (us_uk, us_jp_kr):
        with tempfile.TemporaryDirectory() as name:
            shutil.copytree(
                parser.parse_args().models / compare.__name__,
                name,
                dirs_exist_ok=True,
                copy_function=shutil.copyfile,
            )
            compare(Path(name))


if __name__ == "__main__":
    main()
