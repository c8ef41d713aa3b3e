"""R's mice and Amelia, run as separate programs."""

import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

import bayesimpute as bi

_SCRIPTS = Path(__file__).parent / "r"


def has_r(package: str) -> bool:
    if shutil.which("Rscript") is None:
        return False
    check = ["Rscript", "-e", f"library({package})"]
    return subprocess.run(check, capture_output=True, check=False).returncode == 0


def r_command(script: str, *arguments: object) -> list[str]:
    return ["Rscript", str(_SCRIPTS / script), *map(str, arguments)]


def ordered_levels(frame: pd.DataFrame) -> str:
    """``column=low|high;...``: what a CSV file cannot say."""
    ordered = [name for name in frame if getattr(frame[name].dtype, "ordered", False)]
    return ";".join(f"{name}={'|'.join(frame[name].cat.categories)}" for name in ordered) or "-"


def mice_sets(samples: Sequence[pd.DataFrame], method: str, m: int, seed: int) -> list[object]:
    """For each sample, mice's completed sets, ready for our own analyses."""
    return [bi.estimate(sets) for sets in mice_frames(samples, method, m, seed)]


def mice_frames(
    samples: Sequence[pd.DataFrame], method: str, m: int, seed: int
) -> list[list[pd.DataFrame]]:
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.csv"), Path(folder, "out.csv")
        pd.concat(samples, keys=range(len(samples)), names=["sample"]).droplevel(1).to_csv(source)
        arguments = source, ordered_levels(samples[0]), target, method or "-", m, seed
        subprocess.run(r_command("mice_samples.R", *arguments), check=True, capture_output=True)
        labels = dict.fromkeys(samples[0].select_dtypes("category"), str)
        completed = pd.read_csv(target, dtype=labels).astype(samples[0].dtypes.to_dict())
    return [
        [one[samples[0].columns] for _, one in sample.groupby("imputation")]
        for _, sample in completed.groupby("sample")
    ]
