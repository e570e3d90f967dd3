"""Whether a request's consent strings refuse the use of the visitor's key.

Only the bits that decide this are read, so the work does not grow with a string's vendor lists.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import islice
from string import ascii_lowercase, ascii_uppercase, digits
from typing import Annotated, Final, Literal, TypeAlias

from msgspec import Meta

from adserver.core.fields import Record

# GPP's section ids.
_TCF_EU: Final = 2
_TCF_CANADA: Final = 5
_US_PRIVACY: Final = 6

# For each US section, the first bit of each of its sale, sharing and targeted-advertising opt-outs.
_US_OPT_OUTS: Final[Mapping[int, tuple[int, ...]]] = {
    7: (18, 20, 22),  # National
    **dict.fromkeys((8, 9, 10, 12, 13, 14, 15, 16, 17), (12, 14)),  # CA VA CO CT FL MT OR TX DE
    **dict.fromkeys((19, 20, 21, 22, 23), (12, 14)),  # NE NH NJ TN MN
    **dict.fromkeys((11, 18), (14, 16)),  # UT IA
    **dict.fromkeys((24, 25, 26, 27), (16, 18)),  # MD IN KY RI
}
_OPTED_OUT: Final = "01"
_GPC_IS_SET: Final = "011"  # A subsection of type 1, then its flag.
_GPP_HEADER: Final = f"{3:06b}{1:06b}"  # Its type and version.

_MAX_SECTIONS: Final = 64
_SEGMENT_HEAD = re.compile(r"[A-Za-z0-9_-]{0,128}")
_US_PRIVACY_OPT_OUT = re.compile(r"1[YN-]Y[YN-]", re.IGNORECASE)
_FIBONACCI_CODE = re.compile(r"[01]{0,15}?11")
_SIX_BITS = {
    ord(letter): f"{value:06b}"
    for value, letter in enumerate(ascii_uppercase + ascii_lowercase + digits + "-_")
}


Flag: TypeAlias = bool | Literal[0, 1]

Signal: TypeAlias = Annotated[str, Meta(max_length=8192)]


class Privacy(Record, frozen=True):
    """A visitor's privacy signals, as a page passes them on."""

    gdpr: Flag | None = None
    consent: Signal | None = None
    gpp: Signal | None = None
    gpp_sid: Annotated[Sequence[Annotated[int, Meta(ge=-1, le=9999)]], Meta(max_length=32)] = ()
    us_privacy: Signal | None = None
    coppa: Flag = False
    gpc: Flag = False
    dnt: Flag = False


def refuses(privacy: Privacy) -> bool:
    """Whether the consent strings forbid the use of the visitor's key.

    Where consent is needed, only a readable yes will do. Elsewhere, a readable no counts.
    """
    if privacy.us_privacy and _us_privacy_allows(privacy.us_privacy) is False:
        return True

    in_force = {section for section in privacy.gpp_sid if section}  # 0 stands for "not known".
    verdicts = _gpp_verdicts(privacy.gpp) if privacy.gpp else {}
    if in_force:
        verdicts = {section: said for section, said in verdicts.items() if section in in_force}
    elif privacy.gdpr is not None and not privacy.gdpr:
        verdicts = {section: said for section, said in verdicts.items() if section != _TCF_EU}
    if False in verdicts.values():
        return True
    if _TCF_CANADA in in_force and not verdicts.get(_TCF_CANADA):
        return True

    allowed = None
    if privacy.consent and (privacy.gdpr or privacy.gdpr is None):
        allowed = _tcf_eu_allows(privacy.consent)
    if allowed is None:
        allowed = verdicts.get(_TCF_EU)
    if allowed is None:
        return bool(privacy.gdpr) or _TCF_EU in in_force
    return not allowed


@lru_cache(maxsize=256)
def _gpp_verdicts(gpp: str) -> Mapping[int, bool | None]:
    """Whether each section allows the key; None for one that is unknown or unreadable."""
    header, *sections = gpp.split("~", _MAX_SECTIONS + 1)
    ids = islice(_section_ids(_bits(header)), _MAX_SECTIONS)
    return {id_: _section_allows(id_, text) for id_, text in zip(ids, sections, strict=False)}


def _section_ids(header: str) -> Iterator[int]:
    """The ids of the sections that a GPP header's bits list.

    It lists single ids and ranges, each number as its distance from the one before.
    """
    if len(header) < 24 or not header.startswith(_GPP_HEADER):
        return

    at = 24
    last = 0
    for _ in range(int(header[12:24], 2)):
        is_range = header.startswith("1", at)
        at += 1
        ends = []
        for _ in range(2 if is_range else 1):
            code = _FIBONACCI_CODE.match(header, at)
            if not code:
                return
            at = code.end()
            last += _fibonacci_number(code[0])
            ends.append(last)
        yield from range(ends[0], last + 1)


def _fibonacci_number(code: str) -> int:
    total = 0
    weight = 1
    following = 2
    for bit in code[:-1]:
        total += weight * int(bit)
        weight, following = following, weight + following
    return total


def _section_allows(section: int, text: str) -> bool | None:
    if section == _TCF_EU:
        return _tcf_eu_allows(text)
    if section == _TCF_CANADA:
        return _tcf_canada_allows(text)
    if section == _US_PRIVACY:
        return _us_privacy_allows(text)
    if section in _US_OPT_OUTS:
        return _us_section_allows(text, _US_OPT_OUTS[section])
    return None


def _tcf_eu_allows(text: str) -> bool | None:
    """Whether a TCF EU string allows purposes 1 and 2, or None if it is unreadable.

    Purpose 1 is access to the device, and purpose 2 the choice of ads, with frequency caps.
    """
    bits = _bits(text)
    if len(bits) < 213 or int(bits[:6], 2) != 2:  # The fields of fixed length, and the version.
        return None
    consents = bits[152:176]
    legitimate_interests = bits[176:200]
    return consents[0] == "1" and "1" in (consents[1], legitimate_interests[1])


def _tcf_canada_allows(text: str) -> bool | None:
    """Whether a TCF Canada string allows purpose 2, or None if it is unreadable.

    Canada's framework has no purpose 1, and consent to purpose 2 may be implied.
    """
    bits = _bits(text)
    if len(bits) < 199 or int(bits[:6], 2) not in (1, 2):
        return None
    express = bits[151:175]
    implied = bits[175:199]
    return "1" in (express[1], implied[1])


def _us_privacy_allows(text: str) -> bool:
    return not _US_PRIVACY_OPT_OUT.fullmatch(text.strip())


def _us_section_allows(text: str, opt_outs: tuple[int, ...]) -> bool:
    core, _, subsection = text.partition(".")
    bits = _bits(core)
    opted_out = any(bits.startswith(_OPTED_OUT, at) for at in opt_outs)
    return not (opted_out or _bits(subsection).startswith(_GPC_IS_SET))


def _bits(text: str) -> str:
    """The start of a base64url segment, as zeros and ones."""
    head = _SEGMENT_HEAD.match(text)
    return head[0].translate(_SIX_BITS) if head else ""
