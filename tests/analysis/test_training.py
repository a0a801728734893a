"""train, predict, evaluate and the bruxism report."""

import base64
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from sklearn.ensemble import AdaBoostClassifier

import earstream
from earstream import Marker
from earstream.analysis.learning import fitting
from earstream.analysis.learning.dataset import Task, read_labelled
from earstream.analysis.learning.training import Trainer
from earstream.schemas.model import Model, read_model
from earstream.schemas.reading import ReadOptions
from earstream.services.classify.estimators import scorer_for
from tests.processes import cli, wait_for_rows
from tests.support import ROOT, benchmark, load_xdf, noise, real, recording_of, texts, wearer_uv

decisions = benchmark("decisions")
JAW = [(name, at_s + 12 * i, 4) for i in range(6) for name, at_s in (("clench", 2), ("chew", 8))]


def acted(script=JAW, seed=0, seconds=74):
    done = [each for each in script if each[0] not in ("baseline", "rest")]
    recording = recording_of(wearer_uv(seconds, done, seed=seed))
    recording.markers = [Marker(at_s, length_s, name) for name, at_s, length_s in script]
    return recording


def result(*args):
    done = cli(*args, "--json")
    assert done.status == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def day1(tmp_path_factory):
    acted().save(path := tmp_path_factory.mktemp("learning") / "day1.xdf")
    return path


@pytest.fixture(scope="module")
def jaw(day1):
    result("train", "bruxism", day1, "--out", day1.with_name("jaw.json"))
    return day1.with_name("jaw.json")


def decide(model, recording):
    return earstream.process("cyton", recording, {"bruxism.model": model})["bruxism"]


def test_real_clenches_are_found_on_another_day():
    real("clench")
    assert min(day["f1"] for day in decisions.across_days("default")["groups"].values()) >= 0.93


def test_real_clenches_are_found_in_another_person():
    real("jaw/faces")
    found, others = decisions.across_people(shifts=[0])[0]
    assert found > 0.7 and others < 0.05


def test_the_built_in_decider_finds_every_real_cyton_clench_in_time_and_no_other():
    real("clench-cyton")
    for found in decisions.untrained_on_cytons().values():
        assert found["false_alarms"] == 0
        if found["true_episodes"]:
            # These labels begin 0.5 s before the centre of a burst of 0.3 s.
            assert found["found_share"] == 1 and found["median_delay_s"] < 0.7


def test_real_workload_holds_for_another_person_and_not_with_shuffled_labels():
    real("workload")
    trainer = decisions.workload_trainer("default")
    scored = trainer.evaluate()
    assert (scored["left_out"], scored["windows"]) == ("person", {"low": 138, "high": 138})
    assert scored["balanced_accuracy"]["value"] >= 0.78
    chance = [decisions.shuffled(trainer, seed).evaluate() for seed in range(3)]
    assert np.mean([each["balanced_accuracy"]["value"] for each in chance]) < 0.62


def test_transfer_beats_the_prior_and_the_own_data_on_simulated_people():
    prior, own, both = decisions.transfer_on_simulated_people()
    assert both > max(prior, own) + 0.05


def test_a_prior_is_learnt_from_people_and_adapted_to_a_new_one():
    script = [("baseline", 0, 12), ("rest", 12, 14), ("workload", 26, 14)]
    for person in range(4):
        acted(script, person, 40).save(f"sub-{person}.bdf")
    common = ("train", "workload", "--positive=workload")
    result(*common, *(f"sub-{i}.bdf" for i in range(3)), "--recipe=transfer", "--out=prior.json")
    adapted = result(*common, "sub-3.bdf", "--prior=prior.json", "--out=own.json")
    assert "too little" in adapted["warnings"][0]
    assert read_model("own.json").estimator.weights != read_model("prior.json").estimator.weights
    acted(script, 9, 40).save("new.bdf")
    for model in ("prior.json", "own.json"):
        assert result("evaluate", model, "new.bdf")["auc"]["value"] == 1
    assert "was trained on" in cli("evaluate", "own.json", "sub-0.bdf").stderr


def test_a_model_tells_clenching_from_chewing_on_another_wearer_and_the_built_in_does_not(jaw):
    acted(seed=1).save("day2.bdf")
    trained = result("evaluate", jaw, "day2.bdf")
    assert trained["taken_for"]["chew"]["clench"] < 0.05 < 0.95 < trained["f1"]["value"]
    assert (trained["episodes"]["found_share"], trained["episodes"]["false_alarms"]) == (1, 0)
    assert trained["brier"] < 0.02
    built_in = result("evaluate", "bruxism", "day2.bdf", "--recipe=builtin")
    assert built_in["taken_for"]["chew"]["clench"] > 0.5


def test_a_model_decides_live_as_in_predict(jaw, launch):
    sets = (f"--set=bruxism.model={jaw}", "--set=acquire.port=simulate")
    run = launch("run", "cyton", "--fused", *sets, "--record=live.xdf")
    wait_for_rows("bruxism", 45)
    run.interrupt()
    assert cli("predict", jaw, "live.xdf", "--out=a.tsv").status == 0
    table, streams = pd.read_csv("a.tsv", sep="\t"), load_xdf("live.xdf")
    live = streams["earstream-bruxism"]["time_series"]
    assert list(table) == ["onset", "duration", "label", "probability"]
    np.testing.assert_allclose(table.probability, live[:, 0], atol=1e-4)
    assert (table.label == "clench").tolist() == (live[:, 1] == 1).tolist()
    assert "clench/start" in texts(streams["earstream-events"])
    assert "has no labels" in cli("train", "bruxism", "live.xdf", "--out=m").stderr


@pytest.mark.parametrize("pool", ["true", "false"])
@pytest.mark.parametrize("fault", [np.nan, 187_500, 60 * noise(5000), 3000 * noise(5000)])
def test_a_bad_channel_degrades_the_answer_and_many_give_unknown(day1, pool, fault):
    result("train", "bruxism", day1, "--out=m.json", f"--set=pool={pool}")
    recording = acted(JAW[:1], seed=1, seconds=20)
    recording.data[:, :1] = fault
    answer = decide("m.json", recording)
    assert answer.data[(answer.time_s > 3.2) & (answer.time_s < 6), 0].min() > 0.5
    assert answer.data[answer.time_s > 7.2, 0].max() < 0.5
    if np.ndim(fault) == 0 or fault.std() > 1000:
        recording.data[:, :5] = fault
        assert np.isnan(decide("m.json", recording).data).all()


def test_a_model_that_does_not_fit_the_board_says_what_differs(day1, jaw):
    result("train", "bruxism", day1, "--out=placed.json", "--set=pool=false")
    daisy = ("--set=acquire.channels=16", "--set=acquire.montage=ceegrid-2022")
    for model, status in (("placed.json", 2), (jaw, 0)):
        run = cli("check", "cyton", f"--set=bruxism.model={model}", *daisy)
        said = run.stdout + run.stderr
        assert run.status == status and "services.bruxism" in said and "lacks CH1" in said
        assert "trained at 250 samples/s, but the stream has 125" in said


@pytest.mark.parametrize("every", [1, 2])
def test_a_pooled_model_runs_on_another_montage_and_rate_with_a_warning(jaw, every, caplog):
    recording = acted(JAW[:1], seed=1, seconds=12)
    data = recording.data[:, :3].reshape(-1, every, 3).mean(axis=1)
    ears = [earstream.Channel(label=label, unit="microvolts") for label in ("L1", "L2", "R1")]
    info = earstream.StreamInfo(rate_hz=250 / every, channels=ears)
    answer = decide(jaw, earstream.Recording(info, data, recording.time_s[::every]))
    assert answer.data[(answer.time_s > 3.2) & (answer.time_s < 6), 0].min() > 0.5
    assert answer.data[answer.time_s > 7.2, 0].max() < 0.5
    assert "its scores do not hold here" in caplog.text


def test_the_recipe_leaves_out_a_band_that_a_low_pass_has_removed(jaw):
    recording = acted()
    sos = signal.butter(10, 48, fs=250, output="sos")
    recording.data = signal.sosfiltfilt(sos, recording.data, axis=0).astype(np.float32)
    recording.save("low.xdf")
    result("train", "bruxism", "low.xdf", "--out=low.json")
    assert "fast" not in read_model("low.json").recipe.features.bands
    assert "fast" in read_model(str(jaw)).recipe.features.bands


def test_the_first_format_of_models_still_gives_the_same_decisions():
    answer = decide(ROOT / "tests/stored/model-1.json", acted(JAW[:2], seed=5, seconds=14))
    clenching_s = answer.time_s[answer.data[:, 1] == 1]
    assert 2.4 < clenching_s.min() < 3.1 and 5.9 < clenching_s.max() < 6.7


@settings(max_examples=25)
@given(st.data())
def test_a_damaged_model_is_refused_or_works(jaw, data):
    text = jaw.read_bytes()
    at = data.draw(st.integers(0, len(text)))
    Path("m").write_bytes(text[:at] + data.draw(st.binary(max_size=2)) + text[at + 20 :])
    acted([], seconds=2).save("a.xdf", force=True)
    assert cli("predict", "m", "a.xdf", "--out=a.tsv", "--force").status in (0, 2)


def test_any_set_of_labels_is_a_task():
    script = [(x, 4 * i, 4) for i, x in enumerate(["eyes_closed", "workload", "chew"] * 5)]
    acted(script, seconds=60).save("a.xdf")
    assert result("train", "mine", "a.xdf", "--out=m")["balanced_accuracy"]["value"] > 0.85
    assert cli("predict", "m", "a.xdf", "--out=a.tsv").status == 0
    assert pd.read_csv("a.tsv", sep="\t").label[[5, 25, 45]].tolist() == [x[0] for x in script[:3]]


def test_the_papers_recipe_has_its_settings_and_its_stumps_equal_adaboost(day1):
    found = read_labelled([day1], ReadOptions())
    trainer = Trainer.of(Task.of("bruxism", found, []), found, "paper")
    (windows,) = trainer.sets
    assert windows.values.shape == (74, 8, 7) and windows.episodes_s[0, 0] == 2.35
    model = trainer.fit([np.ones(74, dtype=bool)])
    assert decide_file(model, acted(seed=1))[3:6].all()

    x = noise(300, 56)
    boost = AdaBoostClassifier(random_state=0).fit(x[:200], x[:200, :3].sum(axis=1) > 0)
    ours = scorer_for(model.model_copy(update={"estimator": fitting.stumps_of(boost)}), [])(x)[:, 1]
    np.testing.assert_allclose(
        2 * ours / boost.estimator_weights_.sum(), boost.decision_function(x)
    )


def decide_file(model: Model, recording):
    Path("fitted.json").write_text(model.model_dump_json())
    return decide("fitted.json", recording).data[:, 1]


def test_a_users_estimator_is_stored_without_pickle_and_foreign_code_needs_trust(day1):
    Path("mine.py").write_text(
        "from sklearn.linear_model import RidgeClassifier\nclass Mine(RidgeClassifier): pass\n"
    )
    predict = ("predict", "m", day1, "--out=a.tsv", "--force")
    result("train", "bruxism", day1, "--recipe=mine:Mine", "--out=m")
    assert "would run the code of mine.Mine" in cli(*predict).stderr
    assert cli(*predict, "--trust=mine.Mine").status == 0

    tree = "--recipe=sklearn.tree:DecisionTreeClassifier"
    assert result("train", "bruxism", day1, tree, "--out=m", "--force")["f1"]["value"] > 0.9
    assert cli(*predict).status == 0
    model, damaged = json.loads(Path("m").read_text()), io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(base64.b64decode(model["estimator"]["archive"]))) as old,
        zipfile.ZipFile(damaged, "w") as new,
    ):
        for name in old.namelist():
            content = old.read(name)
            if b"left_child" in content[:200]:
                nodes = np.load(io.BytesIO(content))
                nodes["left_child"][0] = 10**6
                np.save(buffer := io.BytesIO(), nodes)
                content = buffer.getvalue()
            new.writestr(name, content)
    model["estimator"]["archive"] = base64.b64encode(damaged.getvalue()).decode()
    Path("m").write_text(json.dumps(model))
    assert "a tree has an index out of range" in cli(*predict).stderr


def test_the_report_counts_episodes_over_the_usable_time(jaw):
    recording = acted(seed=2, seconds=120)
    recording.data[-7500:] = np.nan
    recording.save("night&lt.xdf")
    found = result("report", "bruxism", "night&lt.xdf", "--out=r", f"--set=model={jaw}")
    assert (found["episodes"], found["usable_share"]) == (6, pytest.approx(0.75, abs=0.02))
    assert found["episodes_per_hour"] == pytest.approx(240, rel=0.02)
    assert found["median_duration_s"] == pytest.approx(4, abs=0.7)
    assert pd.read_csv("r/episodes.tsv", sep="\t").strength_db.median() > 15
    page = Path("r/report.html").read_text()
    assert "no diagnosis" in page and "night&lt" not in page and "night&amp;lt" in page
