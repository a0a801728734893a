"""What the researcher gets from a study, and what the docs promise an ethics board."""

import json
import re
import shutil
import sys
from pathlib import Path

import mne
import pandas as pd
import pytest
import pyxdf

import earstream
from earstream.formats import study_items
from tests.processes import cli
from tests.release.held import STORED
from tests.services.study.support import FORM, KEY, everything_in, export, table


def take_part(world, people=(0, 1)):
    laptops = []
    for person in people:
        laptop = world.laptop(f"laptop-{person}")
        laptop.do(token=world.codes[person])
        laptop.sync()
        laptop.do(**FORM | {"name": f"Name {person}"})
        laptop.write_diary(f"note {person}")
        laptop.record()
        laptop.do("back")
        laptop.sync()
        laptops.append(laptop)
    return laptops


def withdraw(laptop):
    laptop.do("withdraw")
    assert laptop.do()["screen"] == laptop.do("back")["screen"] == "withdrawn"
    laptop.sync()


def rows_of(*arguments, status=0):
    done = cli("study", *arguments, "--json")
    assert done.status == status, done.stderr
    return {row["participant"]: row for row in json.loads(done.stdout)}


def test_stimuli_and_responses_are_in_the_table_and_the_markers(world):
    take_part(world, [0])
    export()
    (path,) = Path("out").rglob("*.xdf")
    (row,) = table(next(Path("out").glob("sub-*/*_events.tsv"))).itertuples()
    assert (row.trial_type, row.stimulus, row.response) == ("word", "HOUSE", "yes")
    assert (row.response_time, row.onset - row.planned_onset) == pytest.approx((0.4, 0.004))
    assert table("out/events.tsv").onset.tolist() == [row.onset]

    streams = {x["info"]["name"][0]: x for x in pyxdf.load_xdf(path)[0]}
    first_s, markers = streams["eeg"]["time_stamps"][0], streams["markers"]
    bdf = mne.io.read_raw(path.with_suffix(".bdf"), verbose="error").annotations
    assert [x[0] for x in markers["time_series"]] == list(bdf.description)
    assert list(bdf.description) == ["word", "answer/given"]
    for onsets_s in (markers["time_stamps"] - first_s, bdf.onset):
        assert onsets_s == pytest.approx([row.onset, row.onset + 0.4], abs=1e-4)
    assert row.sample == round(100 * bdf.onset[0])


def test_no_file_time_matches_a_consent_form_to_its_data(world):
    take_part(world, range(3))
    forms = [path.stat() for path in sorted(Path("s-server/consents").iterdir())]
    last_but_one = max(
        x.stat().st_ctime_ns for x in Path("s-server/uploads", world.ids[1]).iterdir()
    )
    assert len(forms) == 3 and len({x.st_mtime_ns for x in forms}) == 1
    # Which of the other times can be set depends on the system. None may tell of an early arrival.
    accessed_ns, changed_ns = [x.st_atime_ns for x in forms], [x.st_ctime_ns for x in forms]
    for times_ns in (accessed_ns, changed_ns):
        assert min(times_ns) >= last_but_one or set(times_ns) == {forms[0].st_mtime_ns}
    assert changed_ns == sorted(changed_ns)
    if sys.platform != "win32":
        assert len(set(accessed_ns)) == 1 and changed_ns[0] >= last_but_one

    assert cli("study", "export", "s-server", KEY, "--consents", "--out=forms").status == 0
    for form in Path("forms").glob("*.json"):
        assert not re.search(r"\d:\d\d", form.read_text())
    assert not any(name.encode() in everything_in("forms") for name in world.ids)
    export()
    for folder in ("out", "s-server", "laptop-0"):
        assert b"Name 0" not in everything_in(folder)


def test_the_private_folder_shows_that_each_data_set_has_consent(world):
    take_part(world)
    rows = rows_of("consents", "s-server", "--names")
    assert [rows[name]["name"] for name in world.ids[:2]] == ["Name 0", "Name 1"]
    assert "Name 0" not in cli("study", "consents", "s-server").stdout

    prefix = study_items.consent_prefix(study_items.plain_token(world.codes[1]))
    next(Path("s-server/consents").glob(f"{prefix}*")).unlink()
    rows = rows_of("consents", "s-server", status=1)
    assert [rows[name]["consent"] for name in world.ids[:2]] == [True, False]
    shutil.rmtree("s-private")
    assert "codes.tsv" in cli("study", "consents", "s-server").stderr


def test_declining_stores_and_sends_nothing(world):
    laptop = world.laptop()
    laptop.do(token=world.codes[0])
    laptop.sync()
    assert laptop.do("decline")["screen"] == laptop.sync()["screen"] == "declined"
    assert not list(Path().rglob("*.age")) and laptop.do("back")["screen"] == "consent"


def test_after_a_withdrawal_no_export_or_report_holds_the_person(world):
    leaver, _ = take_part(world)
    forms = ("study", "export", "s-server", KEY, "--consents", "--out=forms", "--force")
    report = ("report", "study", "out", "--out=report", "--force")
    export()
    assert cli(*forms).status == cli(*report).status == 0
    assert world.ids[0].encode() in everything_in("report")

    leaver.sleep(13)
    leaver.write_diary("never sent")
    withdraw(leaver)
    assert not list(Path("laptop-0/items").iterdir())
    assert not list(Path("s-server").rglob("day2*"))
    export()
    assert cli(*forms).status == cli(*report).status == 0
    left = b"".join(map(everything_in, ("out", "forms", "report")))
    for person, present in ((0, False), (1, True)):
        for trace in (world.ids[person], f"note {person}", f"Name {person}"):
            assert (trace.encode() in left) is present


def test_erasing_leaves_nothing_and_a_second_laptop_cannot_bring_it_back(world):
    leaver, _ = take_part(world)
    other = world.laptop("other", person=0)
    other.sleep(13)
    other.write_diary()
    (waiting,) = Path("other/items").iterdir()
    content = waiting.read_bytes()
    assert cli("study", "erase", "s-server").stdout == "Nobody has withdrawn.\n"
    withdraw(leaver)
    Path("s-private/codes.tsv").unlink()  # The withdrawal itself names the form.
    assert cli("study", "erase", "s-server").status == 0
    assert other.sync()["screen"] == "withdrawn" and not waiting.exists()
    # The released program does not ask whether its participant has withdrawn.
    token, checksum = study_items.plain_token(world.codes[0]), "0" * 64
    assert "sha256" in world.storage.append(token, waiting.name, len(content), checksum, 0, content)

    assert [x.stat().st_size for x in Path("s-server/uploads", world.ids[0]).iterdir()] == [0]
    assert len(list(Path("s-server/consents").iterdir())) == 1
    assert {each["participant"] for each in export().values()} == {world.ids[1]}


def test_a_participant_who_asks_by_mail_is_erased_by_id(world):
    laptop, _ = take_part(world)
    assert "no participant" in cli("study", "erase", "s-server", "../uploads").stderr
    assert cli("study", "erase", "s-server", f"sub-{world.ids[0]}").status == 0
    assert laptop.sync()["screen"] == "withdrawn"
    assert list(rows_of("consents", "s-server")) == [world.ids[1]]
    assert len(list(Path("s-server/consents").iterdir())) == 1


def test_a_used_up_quota_does_not_stop_a_withdrawal(world):
    (laptop,) = take_part(world, [0])
    world.storage.max_participant_bytes = 1
    withdraw(laptop)
    assert rows_of("progress", "s-server")[world.ids[0]]["withdrawn"]


def test_simulated_data_is_marked_and_kept_apart_from_real_data(world):
    trial_run = world.laptop("trial", person=0, simulated=True)
    trial_run.write_diary()
    trial_run.record()
    trial_run.sync()
    assert all(each["simulated"] for each in export().values())
    assert table("out/answers.tsv").simulated.all() and table("out/events.tsv").simulated.all()
    assert earstream.read(next(Path("out").rglob("*.xdf"))).info.meta["simulated"] == "true"
    assert b"simulated" in next(Path("out").rglob("*.bdf")).read_bytes()[:256]
    assert rows_of("progress", "s-server")[world.ids[0]]["simulated"]
    assert "2 of 2 steps are simulated" in cli("report", "study", "out", "--out=first").stderr

    real = world.laptop("real")
    real.do(token=world.codes[0])
    assert real.sync()["screen"] == "consent"
    real.do(**FORM)
    real.write_diary("real")
    real.record()
    real.sync()
    assert {(path.parts[1] == "simulated") == x["simulated"] for path, x in export().items()} == {
        True
    }
    assert table("out/answers.tsv").answer.tolist() == ["real"]
    assert "left out: 2" in cli("report", "study", "out", "--out=second").stderr


def test_progress_lists_everybody_who_was_invited(world):
    take_part(world, [0])
    world.laptop("curious").enrol(world.codes[1], requests=2)
    active, curious, absent = map(rows_of("progress", "s-server", "--out=all.csv").get, world.ids)
    assert [x["steps_done"] for x in (active, curious, absent)] == [2, 0, 0]
    assert (active["steps_planned"], active["minutes"], active["usable_percent"]) == (7, 0.1, 100)
    assert curious["last_contact"] and not (curious["latest"] or absent["last_contact"])
    assert set(pd.read_csv("all.csv").participant) == {f"sub-{name}" for name in world.ids}

    shutil.copytree("s-server", "elsewhere")
    assert rows_of("progress", "elsewhere")[world.ids[0]]["minutes"] is None
    assert "need --key" in cli("study", "progress", "elsewhere").stdout


def test_a_message_reaches_only_its_participant_however_the_id_is_spelt(world):
    own, other = world.ids[:2]
    lines = ["To all", f"@{own} bare", f"@sub-{own} as listed", f"@sub-{other} private"]
    Path("s-server/messages.txt").write_text("\n".join(lines))
    assert world.laptop(person=0).view["messages"] == ["To all", "bare", "as listed"]


def test_a_released_item_that_came_with_another_code_is_exported_as_its_makers():
    shutil.copytree(STORED / "home-1", "home")
    (own,) = Path("home/study-server/uploads").iterdir()
    own.rename(own.with_name("0badc0de"))
    key = "--key=home/study-private/secret_key.txt"
    assert cli("study", "export", "home/study-server", key, "--out=out").status == 0
    assert set(table("out/answers.tsv").participant) == {own.name}
    events = table("out/events.tsv").set_index("trial_type")
    assert (events.stimulus["easy"], events.outcome["easy"]) == ("109 + 1", "none")


def test_a_damaged_upload_costs_only_itself(world):
    take_part(world)
    next(Path("s-server/uploads").rglob("*.h5.age")).write_bytes(study_items.AGE_MAGIC)
    assert len(export(status=1)) == 3
    assert len(rows_of("progress", "s-server")) == 3
