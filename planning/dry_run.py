"""Passes stream descriptions down a pipeline, to find what cannot work before anything starts."""

from earstream.planning.drafts import Draft, Drafts
from earstream.planning.stand_ins import StandIn
from earstream.runtime.contract import registry
from earstream.runtime.contract.stage import Stage
from earstream.runtime.graph.stage_advice import likely_mistakes
from earstream.schemas.configs.classify import ClassifySettings
from earstream.schemas.configs.features import FeaturesSettings
from earstream.schemas.configs.rhythm import RhythmSettings
from earstream.schemas.configs.score import ScoreSettings
from earstream.schemas.errors import Fault, InputError, SettingsError
from earstream.schemas.pipeline import EVENTS, Feed
from earstream.schemas.settings import SourceSettings
from earstream.schemas.streams import MARKERS, StreamInfo

_WITH_CAUTIONS = (ClassifySettings, FeaturesSettings, RhythmSettings, ScoreSettings)

Cases = dict[str, StreamInfo]
"""A stream's description in each circumstance, such as "if the board has 16 channels"."""


def dry_run(drafts: Drafts) -> tuple[list[Fault], list[str]]:
    """Faults that hold whatever board is found, and notes on those that hold only for some.

    What comes from outside the pipeline is unknown here, and is checked when it appears.
    """
    known: dict[Feed, Cases] = {Feed("service", name, EVENTS): {"": MARKERS} for name in drafts}
    faults: list[Fault] = []
    notes: list[str] = []
    drafts = _imported(drafts)
    for name, draft in drafts.items():
        failures: dict[str, list[Fault]] = {}
        cases = next((known.get(feed, {}) for feed in draft.inputs.get("", [])), {})
        if isinstance(draft.settings, SourceSettings):
            try:
                known[Feed("service", name)] = draft.settings.possible_outputs()
            except InputError as error:
                faults += _placed(draft, error)
        elif draft.settings:
            for case, source in cases.items():
                try:
                    outputs = _describe(draft, source)
                except InputError as error:
                    failures[case] = _placed(draft, error)
                else:
                    notes += _cautions(draft, case, source)
                    for output, info in outputs.items():
                        known.setdefault(Feed("service", name, output), {})[case] = info
        if failures and len(failures) == len(cases):
            if not (draft.serves and faults) or draft.kind == "filter+model":
                fewest = min(failures.values(), key=len)
                faults += fewest
            if draft.kind == "filter":
                known[Feed("service", name)] = cases  # Near enough to check what follows.
        elif not draft.serves:
            for case, found in failures.items():
                notes += [f"{case}, {place}: {cause}" for place, cause in found]
    return faults, notes + _mistakes(drafts)


def _imported(drafts: Drafts) -> Drafts:
    return {name: x for name, x in drafts.items() if not isinstance(x.settings, StandIn)}


def _mistakes(drafts: Drafts) -> list[str]:
    """What the code of the user's stages shows to be wrong."""
    plugins = [x for x in drafts.values() if x.settings and registry.is_plugin(x.kind)]
    classes = {each.name: registry.service_class(each.kind) for each in plugins}
    return [
        f"services.{name}: {mistake}"
        for name, found in classes.items()
        if issubclass(found, Stage)
        for mistake in likely_mistakes(found)
    ]


def _cautions(draft: Draft, case: str, source: StreamInfo) -> list[str]:
    if not isinstance(draft.settings, _WITH_CAUTIONS):
        return []
    place = ", ".join(filter(None, (case, f"services.{draft.serves or draft.name}")))
    return [f"{place}: {text}" for text in draft.settings.cautions(source)]


def _describe(draft: Draft, source: StreamInfo) -> dict[str, StreamInfo]:
    assert draft.settings is not None
    if not (
        registry.is_plugin(draft.kind) and issubclass(registry.service_class(draft.kind), Stage)
    ):
        return {"": draft.settings.describe(source), **draft.settings.describe_extra(source)}
    try:
        stage = registry.build_stage(draft.kind, draft.settings, source)
        return {"": stage.output, **stage.extra_outputs}
    except InputError:
        raise
    except Exception as error:  # A user's stage can fail in any way.
        raise InputError(
            f"{draft.kind} could not be built ({type(error).__name__}: {error}). "
            "Its __init__ must take (config, source) and pass them to Stage's."
        ) from None


def _placed(draft: Draft, error: InputError) -> list[Fault]:
    found = error.faults if isinstance(error, SettingsError) else [Fault("", str(error))]
    place = f"services.{draft.serves or draft.name}"
    return [draft.validated.place_in_file(each).under(place) for each in found]
