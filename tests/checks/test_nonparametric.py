"""Kaplan-Meier and Aalen-Johansen estimates, against R's survival 3.5-3 and hand calculations."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxlife as jl

TIED = pd.DataFrame(
    {
        "time": [2, 3, 3, 3, 5, 6, 6, 8, 9, 9, 11, 12],
        "cause": [1, 1, 2, None, 2, None, 1, 1, 2, None, 1, None],
        "status": [1, 1, 1, 0, 1, 0, 1, 1, 1, 0, 1, 0],
        "count": [1, 2, 1, 1, 1, 2, 1, 3, 1, 1, 1, 2],
    }
)
LATE = TIED.assign(entry=[0, 0, 1, 0, 3, 2, 0, 5, 0, 6, 4, 0])
SURVIVAL = ["time", "at_risk", "survival", "se", "lower", "upper"]


def test_kaplan_meier_with_ties_and_counts_agrees_with_r():
    expected = [  # survfit(Surv(time, status) ~ 1, conf.type = "log-log")
        [2, 17, 0.9411764706, 0.05706720589, 0.65017890186, 0.9914991056],
        [3, 16, 0.7647058824, 0.10287936849, 0.48827811295, 0.9044858948],
        [5, 12, 0.7009803922, 0.11232170220, 0.42318484722, 0.8634862524],
        [6, 11, 0.6372549020, 0.11882063953, 0.36278586068, 0.8185379311],
        [8, 8, 0.3982843137, 0.13195551472, 0.15507916055, 0.6346364029],
        [9, 5, 0.3186274510, 0.12735783313, 0.10343448175, 0.5618239013],
        [11, 3, 0.2124183007, 0.12136371978, 0.04109972232, 0.4714500921],
        [12, 2, 0.2124183007, 0.12136371978, 0.04109972232, 0.4714500921],
    ]
    assert_allclose(jl.kaplan_meier(jl.read(TIED)).table()[SURVIVAL], expected, rtol=1e-8)


def test_left_truncation_agrees_with_r():
    expected = [  # survfit(Surv(entry, time, status) ~ 1, conf.type = "log-log", conf.int = 0.9)
        [2, 9, 0.8888888889, 0.1047565602, 0.54295640263, 0.9775407285],
        [3, 10, 0.6222222222, 0.1482222037, 0.33838563455, 0.8124109437],
        [5, 8, 0.5444444444, 0.1487072782, 0.28000212506, 0.7479736949],
        [6, 10, 0.4900000000, 0.1434573107, 0.24631449388, 0.6954613328],
        [8, 8, 0.3062500000, 0.1227731330, 0.12669806352, 0.5077264681],
        [9, 5, 0.2450000000, 0.1124638831, 0.09018287703, 0.4394473104],
        [11, 3, 0.1633333333, 0.1003378552, 0.04222543146, 0.3543621696],
        [12, 2, 0.1633333333, 0.1003378552, 0.04222543146, 0.3543621696],
    ]
    sample = jl.read(LATE)
    assert_allclose(jl.kaplan_meier(sample, level=0.9).table()[SURVIVAL], expected, rtol=1e-8)
    table = jl.aalen_johansen(sample).table().query("time in (5, 12)")
    assert_allclose(table.incidence, [0.2888888889, 0.60875, 0.1666666667, 0.2279166667])


def test_aalen_johansen_agrees_with_r():
    expected = [  # survfit(Surv(time, factor(cause)) ~ 1, conf.type = "log-log"), cause by cause
        [0.05882352941, 0.05706720589, 0.003914719657, 0.2350052526],
        [0.17647058824, 0.09245944094, 0.043478476002, 0.3830429806],
        [0.47916666667, 0.13400101614, 0.212301893511, 0.7052096594],
        [0.58537581699, 0.14003664057, 0.276555829962, 0.8000338294],
        [0, 0, np.nan, np.nan],
        [0.05882352941, 0.05706720589, 0.003914719657, 0.2350052526],
        [0.12254901961, 0.08131227995, 0.020235066558, 0.3230793168],
        [0.20220588235, 0.10569207789, 0.048112876042, 0.4308051156],
    ]
    table = jl.aalen_johansen(jl.read(TIED)).table().query("time in (2, 3, 8, 12)")
    assert_allclose(table[["incidence", "se", "lower", "upper"]], expected, rtol=1e-8)


def test_each_line_of_the_mice_agrees_with_r():
    table = jl.aalen_johansen(jl.datasets.hoel_mice()).table()
    found = table[table.time <= 700].groupby(["line", "cause"]).last()
    incidence = [0.3737373737, 0.3232323232, 0.2222222222, 0.1829268293, 0.1097560976, 0.3292682927]
    se = [0.04862324227, 0.04700668214, 0.04178341295, 0.04269354844, 0.03451929411, 0.05189702328]
    assert_allclose(found[["incidence", "se"]].T, [incidence, se], rtol=1e-8)


@pytest.mark.parametrize("estimate", [jl.kaplan_meier, jl.aalen_johansen])
def test_a_group_counts_as_its_units(estimate):
    groups = jl.datasets.mice_first_failure()
    rows = groups.table()
    rows.attrs.clear()
    others = rows.assign(status=0, cause=None, count=rows["count"] * (4 - rows.status))
    units = jl.read(pd.concat([rows[rows.status == 1], others], ignore_index=True))
    assert units.units.sum() == 68
    pd.testing.assert_frame_equal(estimate(groups).table(), estimate(units).table())


INSPECTED = {
    "time": [0, 1, 1, 2],
    "time_upper": [1, None, 2, None],
    "status": [1, 0, 1, 0],
    "count": [2, 3, 1, 4],
}


def test_inspected_units_are_estimated_at_the_inspections():
    table = jl.kaplan_meier(jl.read(pd.DataFrame(INSPECTED))).table()
    assert_allclose(table[["time", "at_risk", "survival"]], [[1, 10, 0.8], [2, 5, 0.64]])


def test_inspected_groups_give_the_root_of_their_survival():
    plan = jl.plans.progressive_interval(10, [1, 2], [3], group_size=3)
    table = jl.kaplan_meier(jl.read(pd.DataFrame(INSPECTED), plan=plan)).table()
    assert_allclose(table.survival**3, [0.8, 0.64])
    assert table.se[0] == pytest.approx(0.8 ** (-2 / 3) / 3 * np.sqrt(0.8 * 0.2 / 10))


@pytest.mark.parametrize("upper", [3, None])
def test_an_interval_that_holds_another_event_has_no_incidence(upper):
    sample = jl.read(pd.DataFrame({"time": [0, 1], "time_upper": [2, upper], "status": 1}))
    with pytest.raises(jl.InputError, match=r"in \(0, 2\].*seen at 1.*order is unknown"):
        jl.aalen_johansen(sample)


def test_masked_causes_count_for_survival_but_refuse_incidence():
    masked = jl.read(TIED.assign(cause=TIED.cause.mask(TIED.time == 8)))
    assert jl.kaplan_meier(masked).table().survival.iloc[-1] == pytest.approx(0.2124183007)
    with pytest.raises(jl.InputError, match="some are masked"):
        jl.aalen_johansen(masked)


def test_a_risk_set_that_empties_early_is_flagged():
    with pytest.warns(jl.InferenceWarning, match="before others entered"):
        jl.kaplan_meier(jl.read(pd.DataFrame({"time": [1, 5, 6], "entry": [0, 2, 2]})))


def test_bad_arguments_are_refused():
    with pytest.raises(jl.InputError, match="Expected a sample"):
        jl.kaplan_meier(TIED)
    with pytest.raises(jl.InputError, match=r"give 0\.95"):
        jl.aalen_johansen(jl.read(TIED), level=95)


@given(st.lists(st.tuples(st.integers(1, 6), st.sampled_from([None, "a", "b"])), min_size=1))
def test_survival_and_incidences_sum_to_one(rows):
    frame = pd.DataFrame([*rows, (3, "a")], columns=["time", "cause"])
    sample = jl.read(frame.assign(status=frame.cause.notna().astype(int)))
    survival, incidence = jl.kaplan_meier(sample).table(), jl.aalen_johansen(sample).table()
    assert_allclose(survival.survival + incidence.groupby("time").incidence.sum().values, 1)
    assert_array_equal(survival.failures, incidence.groupby("time").failures.sum())
    band = incidence.dropna(subset="lower")
    assert ((band.lower >= 0) & (band.lower <= band.incidence) & (band.upper <= 1)).all()


def test_a_unit_is_not_at_risk_at_its_entry():
    """R's survfit gives 0.5."""
    sample = jl.read(
        {"time": [1, 1, 2], "status": [1, 0, 1], "entry": [0, 1, 0], "count": [1, 5, 1]}
    )
    assert jl.kaplan_meier(sample).table()["survival"][0] == pytest.approx(0.5)
    assert jl.aalen_johansen(sample).table()["incidence"].tolist() == [0.5, 1]


def test_a_time_at_which_no_unit_is_at_risk_changes_nothing():
    rows = {"time": [1, 2, 3, 5, 6], "status": [1, 0, 0, 1, 0], "entry": [0, 0, 3, 4, 4]}
    table = jl.kaplan_meier(jl.read(rows)).table()
    assert table.at_risk.tolist() == [2, 1, 0, 2, 1]
    assert table.survival.tolist() == [0.5, 0.5, 0.5, 0.25, 0.25]
