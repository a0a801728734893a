"""`earstream info`."""

import json
from textwrap import fill

from earstream.cli import common, reading

_LISTED_MARKERS = 12
_WIDTH = 100


@reading.with_options
def info(
    options: reading.Options,
    file: reading.File,
    as_json: common.AsJson = False,
) -> None:
    """Show what a recording holds, and the checks of its rate and unit."""
    from earstream.recordings.source import FileSource
    from earstream.recordings.summary import summarise
    from earstream.schemas.account import Account

    facts = summarise(FileSource(file, options))
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    markers = [f"{label!r:.40} x{count}" for label, count in facts["markers"].items()]
    rows = {
        "format": facts["format"],
        "channels": f"{len(facts['channels'])}: {', '.join(facts['channels'])}",
        "others": ", ".join(facts["other_channels"]),
        "railed or flat": ", ".join(facts["railed_or_flat"]),
        "samples": f"{facts['samples']} at {facts['rate']:g} Hz, over {facts['seconds']:.1f} s",
        "start": facts["start"],
        "lost": facts["gaps"] and f"{facts['lost_samples']} samples; gaps: {facts['gaps']}",
        "paused": facts["paused_samples"] and f"for {facts['paused_samples']} samples",
        "skipped": facts["dropped_rows"] and f"{facts['dropped_rows']} of its rows",
        "polarity": (facts["polarity"] or "").replace("-", " "),
        "delayed": _delays(facts["delays_s"]),
        "filtered": ", ".join(step["type"] for step in facts["filters"]),
        "markers": ", ".join(markers[:_LISTED_MARKERS]) + "..." * (len(markers) > _LISTED_MARKERS),
    }
    print(common.columns([(name, text) for name, text in rows.items() if text]))
    if facts["account"]:
        account = Account.model_validate(facts["account"])
        print("\nAccount")
        for line in (*account.lines(), *account.problems):
            print(fill(line, _WIDTH, initial_indent="  ", subsequent_indent="    "))
    print("\nChecks")
    for each in facts["judgements"]:
        text = f"{'WARNING: ' * each['warning']}{each['text']}"
        print(fill(text, _WIDTH, initial_indent=f"  {each['topic']:9}", subsequent_indent=" " * 11))


def _delays(delays_s: dict[str, float]) -> str:
    return "; ".join(
        f"{1000 * delay_s:g} ms: {', '.join(x for x in delays_s if delays_s[x] == delay_s)}"
        for delay_s in sorted(set(delays_s.values()))
    )
