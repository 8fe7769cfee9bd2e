"""Labels keep their identity from every source, and nothing hangs on the order of the rows."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest
from finding_codes import codes
from numpy.testing import assert_allclose
from ordinary import ols, trial

import endocf

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


def through_file(table, path):
    if path.suffix == ".csv":
        pl.from_arrow(table).write_csv(path)
    else:
        pyarrow.parquet.write_table(table, path)
    return endocf.read_data(path)


SOURCES = {
    "dict": lambda table, folder: table.to_pydict(),
    "arrow": lambda table, folder: table,
    "batch": lambda table, folder: table.to_batches()[0],
    "polars": lambda table, folder: pl.from_arrow(table),
    "parquet": lambda table, folder: through_file(table, folder / "d.parquet"),
    "csv": lambda table, folder: through_file(table, folder / "d.csv"),
    "backed": lambda table, folder: table.to_pandas(types_mapper=pd.ArrowDtype),
    "objects": lambda table, folder: table.to_pandas(integer_object_nulls=True),
}


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(("first", "kind"), [(10**17, pa.int64()), (2**64 - 200, pa.uint64())])
def test_long_ids_with_a_gap_stay_apart(source, first, kind, tmp_path):
    frame = trial()
    ids = pa.array([None, *(first + int(unit) for unit in frame["id"][1:])], kind)
    data = SOURCES[source](pa.table({"id": ids, **frame[["x", "y"]]}), tmp_path)
    expected = ols("y ~ x", frame[1:], absorb="id")
    assert ols("y ~ x", data, cluster="id").n_clusters == 100
    assert_allclose(ols("y ~ x", data, absorb="id").bse, expected.bse)
    assert_allclose(ols("y ~ x + C(id)", data).params["x"], expected.params["x"])
    assert_allclose(ols("y ~ x", data, absorb="id").predict(data)[1:], expected.predict())


@pytest.mark.parametrize(("first", "kind"), [(1e17, np.float64), (2**25, np.float32)])
def test_ids_that_came_as_rounded_floats_draw_a_warning(first, kind):
    frame = trial().assign(id=lambda d: (first + d["id"]).astype(kind))
    assert "labels" in codes(ols("y ~ x", frame, cluster="id"))


@pytest.mark.parametrize("source", ["polars", "arrow", "parquet", "backed"])
def test_categories_without_an_order_are_read_as_text_is(source, tmp_path):
    frame = trial().assign(
        sold=lambda d: np.where(d["y"] > 1, "sold", "kept"), g=lambda d: "g" + d["t"].astype(str)
    )
    expected = ols("sold ~ x + g", frame, family="logit")
    assert ols("sold ~ x", frame, family="logit").params["x"] == pytest.approx(0.80, abs=0.005)
    for rising in (True, False):
        rows = frame.sort_values(["sold", "g"], ascending=rising)
        coded = {name: pa.array(rows[name].tolist()).dictionary_encode() for name in ("sold", "g")}
        data = SOURCES[source](pa.table(coded | {"x": rows["x"]}), tmp_path)
        pd.testing.assert_series_equal(
            ols("sold ~ x + g", data, family="logit").params, expected.params
        )


def test_an_order_that_the_user_chose_is_kept(tmp_path):
    frame = trial().assign(g=lambda d: pd.Categorical(d["D"].map({0: "b", 1: "a"}), ["b", "a"]))
    frame.to_parquet(tmp_path / "d.parquet")
    enum = pl.from_pandas(frame).with_columns(pl.col("g").cast(pl.String).cast(pl.Enum(["b", "a"])))
    for data in (frame, endocf.read_data(tmp_path / "d.parquet"), enum):
        assert "g[T.a]" in ols("y ~ g", data).params


def test_combinations_serve_as_effects_and_as_clusters():
    frame = trial().assign(both=lambda d: 10 * d["t"] + d["D"], kind=lambda d: d["D"].astype(str))
    assert ols("y ~ x", frame, absorb="D^t").params["x"] == pytest.approx(0.9831, abs=5e-5)
    for option in ("absorb", "cluster"):
        found, expected = (ols("y ~ x", frame, **{option: n}) for n in ("kind ^ t", "both"))
        assert_allclose(found.tidy().iloc[:, 1:], expected.tidy().iloc[:, 1:])
        assert_allclose(found.predict(frame), expected.predict(frame))
    with pytest.raises(endocf.InputError, match="'tt' is not in the data"):
        ols("y ~ x", frame, absorb="D^tt")


def test_weights_may_be_an_expression():
    frame = trial().assign(w=lambda d: 1 + d["iv"] ** 2, inverse=lambda d: 1 / d["w"])
    expected = ols("y ~ x", frame, weights="inverse").tidy()
    for text in ("1/w", "I(1 / w)", "w^-1"):
        assert_allclose(ols("y ~ x", frame, weights=text).tidy().iloc[:, 1:], expected.iloc[:, 1:])
    for text, message in (
        ("1/D", "negative or infinite"),
        ("1/v", "'v' is not"),
        ("2", "'2' is not"),
    ):
        with pytest.raises(endocf.InputError, match=message):
            ols("y ~ x", frame, weights=text)
