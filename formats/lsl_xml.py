"""A stream's description in the XML that LSL and XDF share."""

import re
from contextlib import suppress
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring

from pydantic import ValidationError

from earstream.schemas.cyton import with_board_facts
from earstream.schemas.errors import InputError
from earstream.schemas.montages import distinct_labels
from earstream.schemas.streams import MAX_CHANNELS, MAX_RATE_HZ, Channel, StreamInfo

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_TAG = re.compile(r"[A-Za-z_][A-Za-z0-9_.-]*")


def add_texts(parent: Element, texts: dict[str, object]) -> Element:
    """Give `parent` a child for each value that is not None."""
    for tag, text in texts.items():
        if text is not None and _TAG.fullmatch(tag):
            SubElement(parent, tag).text = _NOT_XML.sub("\ufffd", str(text))
    return parent


def describe(info: StreamInfo) -> Element:
    """The `desc` element."""
    desc = Element("desc")
    channels = SubElement(desc, "channels")
    for channel in info.channels:
        add_texts(SubElement(channels, "channel"), dict(channel))
    add_texts(SubElement(desc, "acquisition"), {**info.meta, "stamps": info.stamps})
    # Without this, pyxdf replaces the stamps by a straight line, which smears every gap.
    add_texts(SubElement(desc, "synchronization"), {"can_drop_samples": "true"})
    return desc


def header(name: str, source_id: str, info: StreamInfo) -> Element:
    """The whole `info` element."""
    fields: dict[str, object] = {
        "name": name,
        "type": info.type,
        "channel_count": len(info.channels),
        "nominal_srate": info.rate_hz,
        "channel_format": info.format,
        "source_id": source_id,
    }
    element = add_texts(Element("info"), fields)
    element.append(describe(info))
    return element


def parse_xml(xml: str) -> Element:
    """Parse leniently: other programs write control characters, which XML forbids."""
    if "<!DOCTYPE" in xml or "<!ENTITY" in xml:
        raise InputError("its description declares XML entities, which no stream needs.")
    try:
        return fromstring(re.sub(r"^\s*<\?xml.*?\?>|&#0?[0-9]{1,2};", "", _NOT_XML.sub("", xml)))
    except ParseError as error:
        raise InputError(f"its description is not XML ({error}).") from None


def parse_header(element: Element) -> StreamInfo:
    """Parse any program's stream header. Channels without a label are numbered."""
    try:
        count = int(element.findtext("channel_count", ""))
        if not 0 < count <= MAX_CHANNELS:
            raise ValueError(count)
        described = element.findall("desc/channels/channel")[:count]
        described += [Element("channel")] * (count - len(described))
        labels = [each.findtext("label") or each.findtext("name") or "" for each in described]
        channels = [
            Channel(
                label=label,
                unit=each.findtext("unit", "").strip(),
                type=each.findtext("type", "").strip(),
                gain=_positive(each.findtext("gain", "")),
                full_scale=_positive(each.findtext("full_scale", "")),
                delay_s=parse_delay_s(each.findtext("delay_s", "")),
            )
            for label, each in zip(distinct_labels(labels), described, strict=True)
        ]
        facts = element.findall("desc/acquisition/*")
        meta = {fact.tag: fact.text or "" for fact in facts if not len(fact)}
        info = StreamInfo(
            type=element.findtext("type", ""),
            rate_hz=float(element.findtext("nominal_srate", "")),
            channels=tuple(channels),
            format="string" if element.findtext("channel_format") == "string" else "float32",
            stamps="sampled" if meta.pop("stamps", "") == "sampled" else "arrival",
            meta=meta,
        )
    except (ValueError, ValidationError):
        raise InputError(
            f"its description needs 1 to {MAX_CHANNELS} channels and a rate of at most "
            f"{MAX_RATE_HZ} Hz, but says {element.findtext('channel_count')!r:.20} and "
            f"{element.findtext('nominal_srate')!r:.20}."
        ) from None
    return with_board_facts(info)


def parse_delay_s(text: str) -> float:
    """A channel's stated delay; 0 if `text` is not a plausible one."""
    with suppress(ValueError):
        if abs(delay_s := float(text)) <= 10:
            return delay_s
    return 0.0


def _positive(text: str) -> float | None:
    return float(text) or None if re.fullmatch(r"\d{1,12}(\.\d*)?", text) else None
