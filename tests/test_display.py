import pandas as pd

from bayesimpute._display import table_text


def test_a_column_of_long_sentences_is_wrapped_beside_its_rows():
    sentences = ["a linear regression with curves " * 6 + "end", "a hot deck"]
    frame = pd.DataFrame({"n": [3, 12], "model": sentences}, pd.Index(["y", "z"], name="column"))
    lines = table_text(frame).splitlines()
    start = lines[0].index("model")
    assert max(map(len, lines)) <= 100
    assert " ".join(line[start:] for line in lines[2:]) == " ".join(sentences)
    assert lines[-1][:start].split() == ["z", "12"]


def test_other_tables_are_printed_as_pandas_prints_them():
    wide = pd.DataFrame({f"column {i}": ["some text"] for i in range(20)})
    assert table_text(wide) == wide.to_string()
