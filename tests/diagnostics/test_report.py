import base64
import html
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import bayesimpute as bi

_NAME, _LEVEL = "<script>", '"><img src=x>$\\a$'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text + " "


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=100), "g": rng.choice(["a", _LEVEL], 100)})
    data[_NAME] = data.x + rng.normal(size=100)
    data.loc[:9, _NAME] = data.loc[5:12, "g"] = None
    return data


@pytest.fixture
def paragraph(tmp_path, monkeypatch):
    monkeypatch.setattr("bayesimpute.diagnostics.report._picture", lambda draw: "")

    def paragraph(imp, results=()):
        imp.report(tmp_path / "report.html", results, overwrite=True)
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        return html.unescape(re.search(r'<p class="box">(.*)</p>', page)[1])

    return paragraph


def test_the_page_is_whole_self_contained_and_keeps_users_text_as_text(data, tmp_path):
    imp = bi.impute(data, m=5, seed=77)
    fit = imp.fit(f"`{_NAME}` ~ x + g")
    imp.report(tmp_path / "report.html", {"<b>Model</b>": fit}, title="</title><i>{{ 1 + 1 }}")
    page = Page(tmp_path / "report.html")
    assert not page.tags & {"script", "b", "i", "link"}
    assert all(link.startswith(("#", "data:image/svg+xml")) for link in page.links)
    for text in (_NAME, "<b>Model</b>", "{{ 1 + 1 }}", imp.diagnose().headline, "seed 77"):
        assert text in page.text
    assert f"{fit.table.loc['x', 'estimate']:.4g}" in page.text
    drawings = [base64.b64decode(link.split(",")[1]) for link in page.links if link[0] != "#"]
    labels = {text for one in drawings for text in ElementTree.fromstring(one).itertext()}
    assert len(drawings) == 6 and {_NAME, _LEVEL} <= labels


def test_the_methods_paragraph_says_what_was_done(data, paragraph):
    imp = bi.impute(data, m=5, seed=1, iterations=7, rules=bi.Rules(bounds={_NAME: (-9, 9)}))
    text = paragraph(imp, imp.mean("x"))
    for part in (
        "Of 100 records, 13 (13.0%)",
        "5 completed data sets by chained equations, with 7 iterations",
        "for g, logistic regression",
        "for <script>, predictive mean matching",
        "missing at random",
        "the stated bounds",
        "Rubin's rules (Rubin 1987)",
        f"bayesimpute {bi.__version__}",
    ):
        assert part in text


def test_the_paragraph_claims_nothing_that_did_not_happen(data, paragraph):
    assert "did not pass" in paragraph(bi.impute(data, m=2, seed=1, iterations=2))
    assert "No value was imputed" in paragraph(bi.impute(data.dropna(), m=2, seed=1))
    single = paragraph(bi.impute(data[["x", _NAME]], m=1, seed=1, method="mean"))
    assert "Rubin's rules do not apply" in single and "chained" not in single
    shifted = bi.impute(data[["x", _NAME]], m=2, seed=1, method=bi.PMM(delta=1))
    assert "allowed to depend on the missing value itself" in paragraph(shifted)


def test_the_paragraph_credits_only_the_libraries_and_models_that_ran(data, paragraph):
    two = data[["x", _NAME]]
    plain = paragraph(bi.impute(two, m=2, seed=1))
    assert not any(word in plain for word in ("PyMC", "ArviZ", "tree", "were added"))
    assert "sampled with PyMC" in paragraph(bi.impute(two, method="normal", m=2, seed=1))
    chained = paragraph(bi.impute(data, m=10, seed=1))
    assert "R-hat, by ArviZ" in chained and "PyMC" not in chained


def test_mistakes(data, tmp_path):
    imp = bi.impute(data, m=2, seed=1)
    with pytest.raises(bi.BayesImputeError, match="is a str"):
        imp.report(tmp_path / "report.html", "y ~ x")
    with pytest.raises(bi.BayesImputeError, match="suffix"):
        imp.report(tmp_path / "report.pdf")


def test_a_skipped_question_is_not_reported_as_missing(tmp_path):
    data = pd.DataFrame({"works": np.arange(200) % 2, "hours": np.arange(200.0) % 37})
    data["hours"] = data["hours"].where((data["works"] == 1) & (data.index >= 20))
    imp = bi.impute(data, rules=bi.Rules(applies={"hours": "works == 1"}), m=2, seed=1)
    imp.report(tmp_path / "page.html")
    text = Page(tmp_path / "page.html").text
    assert "Of 200 records, 10 (5.0%) had" in text and "10.0%" in text and "55.0%" not in text
