"""Opens a file in any format, and passes what it claims through the input gate."""

from pathlib import Path

import numpy as np

from earstream.formats.detect import open_reader
from earstream.formats.gate.judgement import FILE_ADVICE
from earstream.formats.gate.rate import infer_rate, judge_rate
from earstream.formats.gate.roles import holds_eeg, judge_roles
from earstream.formats.gate.scale import is_too_small, judge_unit, spread, without_voltage_unit
from earstream.formats.reader import Piece, Reader
from earstream.formats.text import unreadable
from earstream.recordings.mne_reader import MneReader, mne_format
from earstream.schemas.chunks import Floats
from earstream.schemas.cyton import with_board_facts
from earstream.schemas.errors import suggest
from earstream.schemas.history import filter_steps
from earstream.schemas.reading import ReadOptions
from earstream.schemas.streams import MICROVOLTS

_SAMPLE_S = 20
_SAMPLE_VALUES = 2**21
_BDF_STEP_UV = 0.025


def open_any(path: Path, options: ReadOptions) -> Reader:
    """The reader for a file, with the file's claims still unchecked."""
    try:
        with path.open("rb") as file:
            format = mne_format(path, file.read(256))
    except OSError as error:
        raise unreadable(path, error) from None
    return MneReader(path, options, format) if format else open_reader(path, options)


def check_claims(reader: Reader) -> Floats:
    """Correct `reader.info` by the file's first rows, and return those. Raises `InputError`."""
    try:
        sample, time_s = _first_rows(reader)
    except OSError as error:
        raise unreadable(reader.path, error) from None
    with np.errstate(over="ignore", invalid="ignore"):
        if not reader.info.rate_hz >= 0.01:
            _infer_rate(reader, sample, time_s)
        _check_roles(reader, sample)
        if not _judged(reader, "rate"):
            _check_rate(reader, sample, time_s)
        if not _judged(reader, "unit"):
            _check_unit(reader, sample)
    # The GUI up to v4 and early BrainFlow pair a Daisy's frames the other way round.
    counters = sample[:, reader.info.columns("Counter")]
    odd = counters.size and np.isin(counters, np.arange(1, 256, 2)).mean() > 0.25
    reader.info = with_board_facts(reader.info, odd_frame_first=bool(odd))
    return sample


def check_times(reader: Reader, time_s: Floats) -> None:
    """Refuse stamps that no clock gives."""
    if not (np.abs(time_s) < 1e12).all():
        raise reader.error("its times are out of all range. Check that column.")


def _judged(reader: Reader, topic: str) -> bool:
    return any(each.topic == topic for each in reader.judgements)


def _first_rows(reader: Reader) -> Piece:
    pieces = [(np.empty((0, len(reader.info.channels))), np.empty(0))]
    rows = 0
    for data, time_s in reader.pieces():
        check_times(reader, time_s)
        pieces.append((data, time_s))
        rows += len(data)
        if rows >= _SAMPLE_S * reader.info.rate_hz or rows * data.shape[1] >= _SAMPLE_VALUES:
            break
    data, time_s = map(np.concatenate, zip(*pieces, strict=True))
    return data, time_s


def _infer_rate(reader: Reader, sample: Floats, time_s: Floats) -> None:
    inferred = infer_rate(sample[:, reader.info.signal_columns], time_s, FILE_ADVICE)
    if inferred is None:
        raise reader.error("its stream states no rate, and its stamps show none. Give --rate.")
    reader.info = reader.info.replace(rate_hz=inferred[0])
    reader.judge(inferred[1])


def _check_rate(reader: Reader, sample: Floats, time_s: Floats) -> None:
    given = bool(reader.options.rate_hz)
    if not reader.has_stamps:
        basis = "given" if given else "stated"
        reader.note("rate", f"{reader.info.rate_hz:g} Hz, as {basis}; no stamps to check it.")
        return
    rate_hz, judgement = judge_rate(reader.info, sample, time_s, FILE_ADVICE, correct=not given)
    reader.info = reader.info.replace(rate_hz=rate_hz)
    reader.judge(judgement)


def _check_roles(reader: Reader, sample: Floats) -> None:
    given = reader.options.electrodes
    for label in given or ():
        if label not in reader.info.labels:
            raise reader.error(f'it has no channel "{label}". {suggest(label, reader.info.labels)}')
    if given or holds_eeg(reader.info):
        info, judgements = judge_roles(reader.info, sample, given)
        typed = [x if x.type else x.model_copy(update={"type": "EEG"}) for x in info.channels]
        reader.info = info.replace(channels=typed)
        for each in judgements:
            reader.judge(
                each._replace(text=each.text + " --electrodes overrides that." * (not given))
            )
    if not reader.info.signal_columns:
        raise reader.error(
            "it holds no electrodes. Choose another stream with --stream, or name them with "
            "--electrodes."
        )


def _check_unit(reader: Reader, sample: Floats) -> None:
    info, unit = reader.info, reader.options.unit
    if not unit and info.type in ("Features", "Decision") and not holds_eeg(info):
        reader.note("unit", "as stated; features and decisions are not voltages.")
        return
    unknown = [] if unit else without_voltage_unit(info)
    if is_too_small(sample[:, unknown]):
        raise reader.error(
            f"it states no unit, and values that vary by {spread(sample[:, unknown]):.2g} are too "
            "small for microvolts. Say which it is with --unit V, mV or uV."
        )
    judgement = judge_unit(info, sample, unit, FILE_ADVICE)
    if unknown and not (judgement.warning or reader.in_microvolts):
        text = "it states no voltage unit; microvolts are assumed. --unit overrides that."
        judgement = judgement._replace(text=text, warning=True)
    reader.judge(judgement)
    reader.info = info.replace(
        channels=[
            channel.model_copy(update={"unit": MICROVOLTS}) if column in unknown else channel
            for column, channel in enumerate(info.channels)
        ]
    )


def begins_with_zero_row(reader: Reader, sample: Floats) -> bool:
    """Whether the first row is the one of zeros that a Cyton sends before its first sample.

    In a file that does not name its board, the step up to the electrodes' offsets must show it.
    """
    values = sample[:50, reader.info.signal_columns]
    if len(values) < 2 or not (np.abs(values[0]) < _BDF_STEP_UV).all() or not values[1].any():
        return False
    if filter_steps(reader.info):
        return False  # A high-pass filter's output starts at 0, and that is a sample.
    if reader.info.meta.get("model", "").startswith("Cyton") and not values[0].any():
        return True
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.abs(np.diff(values, axis=0))
        offset = (steps[0] > 1000) & (steps[0] > 20 * steps[1:].max(axis=0, initial=0))
    return len(values) == 50 and values.shape[1] > 1 and bool(offset.mean() > 0.5)
