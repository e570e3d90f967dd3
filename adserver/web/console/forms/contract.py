"""The form that holds every term of a contract."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, time
from typing import Any, TypeAlias
from zoneinfo import ZoneInfo

import msgspec
from multidict import MultiDict
from wtforms import BooleanField, FieldList, Form, FormField

from adserver.campaigns.contract import Contract
from adserver.campaigns.limits.frequency_cap import UNITS, FrequencyCap, whole_units
from adserver.core.calendar import WEEKDAYS, Daypart
from adserver.core.contract import ValueRule
from adserver.errors import InvalidInputError
from adserver.inputs.validation import convert
from adserver.web.console.forms import conditions, creative
from adserver.web.console.forms.checks import blame, check_each, checked, complain
from adserver.web.console.forms.fields import (
    Choice,
    ConditionsField,
    Hidden,
    Moment,
    Number,
    Percentage,
    Share,
    Text,
    Ticks,
    TimeOfDay,
    Values,
    Whole,
    given,
    number_text,
    values_of,
)
from adserver.web.console.wording import local

LabelShares: TypeAlias = Mapping[
    str, Sequence[tuple[str, float]]
]  # Labels and their shares, by key.

TERMS = Contract.__struct_fields__
MOST_ROWS = {"creatives": 40, "dayparts": 50, "value_rules": 100}

_PACINGS = [
    ("", "The server's default"),
    ("even", "Even"),
    ("frontloaded", "Frontloaded"),
    ("asap", "As soon as possible"),
]
_ABOUT_CONDITIONS = "One key a line, as in: region = north, east"


class _DaypartForm(Form):
    days = Ticks("Days", choices=[(day, day.title()) for day in WEEKDAYS])
    start = TimeOfDay("From", description="Midnight if empty.")
    end = TimeOfDay("Until", description="Midnight if empty.")


class _RuleForm(Form):
    targeting = ConditionsField(
        "Where", description="As in: section = travel. The first rule that matches applies."
    )
    cpm = Number("CPM there")
    multiplier = Number("Or a multiplier", description="Of the contract's own price.")

    def values(self) -> Values:
        values = values_of(self, "cpm", "multiplier")
        if where := self.targeting.data:
            values["targeting"] = where.equal
            if where.unequal:
                complain(self.targeting, "a price rule cannot exclude; name the labels it is for")
        return {"targeting": {}} | values if values else {}


class ContractForm(Form):
    shown = Hidden()  # See `merging`.
    left_out = Hidden()  # The terms that are left out, and stay as they are.

    id = Text("Name", description="Its id in reports. It cannot be changed later.")
    advertiser = Text("Advertiser", description="Who is billed. Shown once on a page at most.")
    category = Text("Exclusive category", description="Optional. Keeps rivals off the same page.")
    status = Choice("Status", choices=[(s, s.title()) for s in ("active", "paused", "archived")])

    impressions = Whole("Impressions", description="The goal that the advertiser pays for.")
    cpm = Number("CPM", description="The price of 1,000 impressions.")
    shortfall_cpm = Number("Shortfall CPM", description="Optional. What a make-good would cost.")
    hard_cap = BooleanField("Never deliver more than the goal")
    cpc = Number("Price per click", description="In place of the CPM.")
    click_rate = Percentage("Expected click rate, in %", description="To weigh it against CPMs.")
    share_of_voice = Share("Share of voice", description="Of matching page views, as in 25%.")
    flat_fee = Number("Flat fee", description="For the whole flight.")
    roadblock = BooleanField("Take every slot that fits on those pages")
    value_rules = FieldList(FormField(_RuleForm), max_entries=MOST_ROWS["value_rules"])

    start = Moment("Start", description="At once if empty.")
    end = Moment("End", description="It stops at this moment.")
    pacing = Choice("Pacing", choices=_PACINGS, description="Even and frontloaded need an end.")
    dayparts = FieldList(FormField(_DaypartForm), max_entries=MOST_ROWS["dayparts"])
    timezone = Text("Time zone of these hours", description="Optional, as in Europe/Vienna.")
    cap_impressions = Whole("Limit for one person", description="In impressions. None if empty.")
    cap_period = Whole("Within", description="1 if empty.")
    cap_unit = Choice("Unit", choices=[(unit, unit.title() + "s") for unit in UNITS])

    targeting = ConditionsField("Other labels to show on", description=_ABOUT_CONDITIONS)
    exclude = ConditionsField("Other labels to keep off", description="As in: section = obituaries")
    targeting_ticks = Ticks()
    exclude_ticks = Ticks()

    creatives = FieldList(FormField(creative.CreativeForm), max_entries=MOST_ROWS["creatives"])

    def terms(self, zone: ZoneInfo) -> Values:
        """The terms that are set, leaving out those that could not be read."""
        terms = {name: self[name].data for name in TERMS if name in self and name not in MOST_ROWS}
        for name in ("start", "end"):
            if moment := terms[name]:
                terms[name] = moment.replace(tzinfo=moment.tzinfo or zone).isoformat()
        terms["targeting"], terms["exclude"] = self._conditions()
        terms["frequency_cap"] = self._frequency_cap()
        terms["dayparts"] = [part for row in self.dayparts if (part := given(row.form.data))]
        terms["value_rules"] = [rule for row in self.value_rules if (rule := row.form.values())]
        terms["creatives"] = [each for row in self.creatives if (each := row.form.values())]
        return given(terms)

    def check(self, terms: Values) -> None:
        """Put what is wrong beside its field."""
        check_each(self, terms, Contract)
        if not self.share_of_voice.typed.strip() and "impressions" not in terms:
            complain(self.impressions, "is required, unless this is a sponsorship")
        own = [field for field in self if not isinstance(field, FieldList) and field is not self.id]
        if not any(field.errors for field in own):
            scalars = {k: v for k, v in terms.items() if k not in (*MOST_ROWS, "frequency_cap")}
            try:
                convert(scalars | {"id": "-"}, Contract)
            except InvalidInputError as error:
                blame(self, error)
        if cap := terms.get("frequency_cap"):
            try:
                convert(cap, FrequencyCap)
            except InvalidInputError as error:
                if error.field == "seconds":
                    complain(self.cap_period, "must be from 1 second to 366 days")
                else:
                    complain(self.cap_impressions, error.cause)
        self._check_rows()

    def _check_rows(self) -> None:
        for hours in (row.form for row in self.dayparts):
            if part := given(hours.data):
                checked(hours, part, Daypart)
                if "days" not in part:
                    complain(hours.days, "tick at least one day")
        for rule in (row.form for row in self.value_rules):
            if values := rule.values():
                checked(rule, values, ValueRule)
        names = set()
        for each in (row.form for row in self.creatives):
            each.check()
            if (name := each.id.data) and name in names:
                complain(each.id, "another creative has this name")
            names.add(name)

    def _conditions(self) -> tuple[conditions.Wanted, conditions.Wanted]:
        wanted = self.ticked("targeting")
        unwanted = self.ticked("exclude")
        if typed := self.targeting.data:
            conditions.add_all(wanted, typed.equal)
            conditions.add_all(unwanted, typed.unequal)
        if typed := self.exclude.data:
            conditions.add_all(unwanted, typed.equal)
            if typed.unequal:
                complain(self.exclude, "write = here; all that this box names is excluded")
        for key, accepted in wanted.items():
            if set(accepted) <= set(unwanted.get(key, ())):
                complain(self.exclude, f"this rules out every {key} that is targeted")
        return wanted, unwanted

    def ticked(self, term: str) -> conditions.Wanted:
        try:
            return conditions.parse("\n".join(self[f"{term}_ticks"].data or ())).equal
        except ValueError as error:
            complain(self[term], str(error))
            return {}

    def _frequency_cap(self) -> Values | None:
        if self.cap_impressions.data is None:
            if self.cap_period.data is not None:
                complain(self.cap_impressions, "is required with a period")
            return None
        periods = 1 if self.cap_period.data is None else self.cap_period.data
        seconds = periods * UNITS.get(self.cap_unit.data, UNITS["day"])
        return {"impressions": self.cap_impressions.data, "seconds": seconds}


# Terms that the form has no field for, such as a new kind of limit. Saving leaves them as they are.
_WITHOUT_FIELDS = [t for t in TERMS if t != "frequency_cap" and not hasattr(ContractForm, t)]


def filled_in(contract: Contract, zone: ZoneInfo, seen: LabelShares) -> MultiDict[str]:
    """What a browser would send for the contract's form, untouched."""
    left_out = [name for name, most in MOST_ROWS.items() if len(getattr(contract, name)) > most]
    if "creatives" not in left_out and any(
        each.ad_format.name not in creative.KINDS for each in contract.creatives
    ):
        left_out.append("creatives")
    terms = msgspec.to_builtins(msgspec.structs.replace(contract, **dict.fromkeys(left_out, ())))
    left_out += [name for name in _WITHOUT_FIELDS if name in terms]
    terms |= {"status": contract.status, "left_out": " ".join(left_out)}
    for name in ("start", "end"):
        moment: datetime | None = getattr(contract, name)
        terms[name] = moment and local(moment, zone).isoformat()[:16]
    terms["click_rate"] = number_text(contract.click_rate, 100)
    if contract.share_of_voice:
        terms["share_of_voice"] = number_text(contract.share_of_voice, 100) + "%"
    if cap := contract.frequency_cap:
        terms["cap_impressions"] = terms.pop("frequency_cap")["impressions"]
        terms["cap_period"], terms["cap_unit"] = whole_units(cap.seconds)
    for name in ("targeting", "exclude"):
        terms[f"{name}_ticks"], terms[name] = _ticks_and_text(terms.get(name, {}), seen)
    for rule in terms.get("value_rules", ()):
        rule["targeting"] = conditions.as_text(conditions.as_wanted(rule["targeting"]))
    for part in terms.get("dayparts", ()):
        part.setdefault("days", WEEKDAYS)
        if part.get("end") == "24:00":
            del part["end"]
        for name in part.keys() & {"start", "end"}:  # A browser would blank "0800".
            part[name] = f"{time.fromisoformat(part[name]):%H:%M}"
    if "creatives" not in left_out:
        terms["creatives"] = list(map(creative.flat, contract.creatives))
    return MultiDict(list(_pairs("", terms)))


def _ticks_and_text(targeting: Any, seen: LabelShares) -> tuple[list[str], str]:
    ticks = []
    others = conditions.as_wanted(targeting)
    for key, accepted in others.items():
        offered = dict(seen.get(key, ()))
        ticks += [conditions.line(key, [label]) for label in accepted if label in offered]
        others[key] = [label for label in accepted if label not in offered]
    return ticks, conditions.as_text(others)


def _pairs(name: str, value: object) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _pairs(f"{name}-{key}" if name else key, each)
    elif isinstance(value, list | tuple):
        for at, each in enumerate(value):
            yield from _pairs(f"{name}-{at}" if isinstance(each, dict) else name, each)
    elif value is not None:
        yield name, number_text(value) if isinstance(value, float) else str(value)
