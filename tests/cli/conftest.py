import json
import shlex
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from bayesimpute.cli import main


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def table(self, place=0):
        return pd.DataFrame(self.json["results"][place]["table"]).set_index("term").astype(float)


@pytest.fixture
def survey():
    rng, n = np.random.default_rng(5), 150
    data = pd.DataFrame({"x": rng.normal(size=n).round(3), "sex": rng.choice(["f", "m"], n)})
    data["z"] = (data.x / 2 + rng.normal(size=n)).round(3)
    data["y"] = (10 + data.x + data.z + (data.sex == "m") + rng.normal(size=n)).round(3)
    data["w"] = rng.choice([10, 20, 40], n)
    return data.assign(y=data.y.mask(rng.random(n) < 0.15), z=data.z.mask(rng.random(n) < 0.1))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, survey):
    """Run a command line in a folder that holds survey.csv; `config` is the text of --config."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    survey.to_csv("survey.csv", index=False)

    def run(line, config=None):
        if config is not None:
            raw = config if isinstance(config, bytes) else config.encode()
            (tmp_path / "options.toml").write_bytes(raw)
            line += " --config options.toml"
        code = main(shlex.split(line))
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture
def no_sampling(monkeypatch):
    def execute(*_, **__):
        pytest.fail("Sampling began.")

    monkeypatch.setattr("bayesimpute.imputing.impute.execute", execute)
