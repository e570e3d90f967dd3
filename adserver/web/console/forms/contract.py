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
from adserver.web.console.forms.checks import add_error, attach_error, check_all, check_each
from adserver.web.console.forms.fields import (
    Checkboxes,
    Choice,
    ConditionsField,
    Hidden,
    Moment,
    Number,
    Percentage,
    Share,
    Text,
    TimeOfDay,
    Values,
    WholeNumber,
    number_text,
    values_of,
    without_blanks,
)
from adserver.web.console.wording import local

# The labels that pages have sent, each with its share of all slots, by key.
LabelShares: TypeAlias = Mapping[str, Sequence[tuple[str, float]]]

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
    """One row of the contract form: days and hours in which the contract runs."""

    days = Checkboxes("Days", choices=[(day, day.title()) for day in WEEKDAYS])
    start = TimeOfDay("From", description="Midnight if empty.")
    end = TimeOfDay("Until", description="Midnight if empty.")


class _RuleForm(Form):
    """One row of the contract form: another price for the pages that match some labels."""

    targeting = ConditionsField(
        "Where", description="As in: section = travel. The first rule that matches applies."
    )
    cpm = Number("CPM there")
    multiplier = Number("Or a multiplier", description="Of the contract's own price.")

    def values(self) -> Values:
        """The rule as the API's JSON has it, or nothing if the row is blank."""
        values = values_of(self, "cpm", "multiplier")
        if where := self.targeting.data:
            values["targeting"] = where.equal
            if where.unequal:
                add_error(self.targeting, "a price rule cannot exclude; name the labels it is for")
        if not values:
            return {}
        return {"targeting": {}} | values


class ContractForm(Form):
    """The form that creates or edits a contract. Most fields bear the names of its terms."""

    baseline = Hidden(name="shown")  # A `FormBaseline`, as text.
    left_out = Hidden()  # The terms that do not fit the form, and stay as they are.

    id = Text("Name", description="Its id in reports. It cannot be changed later.")
    advertiser = Text("Advertiser", description="Who is billed. Shown once on a page at most.")
    category = Text("Exclusive category", description="Optional. Keeps rivals off the same page.")
    status = Choice("Status", choices=[(s, s.title()) for s in ("active", "paused", "archived")])

    impressions = WholeNumber("Impressions", description="The goal that the advertiser pays for.")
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
    cap_impressions = WholeNumber(
        "Limit for one person", description="In impressions. None if empty."
    )
    cap_period = WholeNumber("Within", description="1 if empty.")
    cap_unit = Choice("Unit", choices=[(unit, unit.title() + "s") for unit in UNITS])

    targeting = ConditionsField("Other labels to show on", description=_ABOUT_CONDITIONS)
    exclude = ConditionsField("Other labels to keep off", description="As in: section = obituaries")
    targeting_ticks = Checkboxes()
    exclude_ticks = Checkboxes()

    creatives = FieldList(FormField(creative.CreativeForm), max_entries=MOST_ROWS["creatives"])

    def terms(self, zone: ZoneInfo) -> Values:
        """The contract as the API's JSON has it, without terms that are blank or unreadable."""
        terms = {name: self[name].data for name in TERMS if name in self and name not in MOST_ROWS}
        for name in ("start", "end"):
            if moment := terms[name]:
                terms[name] = moment.replace(tzinfo=moment.tzinfo or zone).isoformat()
        terms["targeting"], terms["exclude"] = self._conditions()
        terms["frequency_cap"] = self._frequency_cap()

        rows = {
            "dayparts": [without_blanks(row.form.data) for row in self.dayparts],
            "value_rules": [row.form.values() for row in self.value_rules],
            "creatives": [row.form.values() for row in self.creatives],
        }
        for name, values in rows.items():
            terms[name] = [each for each in values if each]  # A row may have been left blank.
        return without_blanks(terms)

    def check(self, terms: Values) -> None:
        """Check the terms by a contract's rules, and put each error beside its field."""
        check_each(self, terms, Contract)
        if not self.share_of_voice.typed.strip() and "impressions" not in terms:
            add_error(self.impressions, "is required, unless this is a sponsorship")
        self._check_combination(terms)
        self._check_frequency_cap(terms)
        self._check_rows()

    def _check_combination(self, terms: Values) -> None:
        """Check how the single terms go together, once each is right on its own."""
        own = [field for field in self if not isinstance(field, FieldList) and field is not self.id]
        if any(field.errors for field in own):
            return

        checked_apart = (*MOST_ROWS, "frequency_cap")
        scalars = {name: value for name, value in terms.items() if name not in checked_apart}
        try:
            convert(scalars | {"id": "-"}, Contract)
        except InvalidInputError as error:
            attach_error(self, error)

    def _check_frequency_cap(self, terms: Values) -> None:
        if cap := terms.get("frequency_cap"):
            try:
                convert(cap, FrequencyCap)
            except InvalidInputError as error:
                if error.field == "seconds":
                    add_error(self.cap_period, "must be from 1 second to 366 days")
                else:
                    add_error(self.cap_impressions, error.cause)

    def _check_rows(self) -> None:
        for hours in (row.form for row in self.dayparts):
            if part := without_blanks(hours.data):
                check_all(hours, part, Daypart)
                if "days" not in part:
                    add_error(hours.days, "tick at least one day")

        for rule in (row.form for row in self.value_rules):
            if values := rule.values():
                check_all(rule, values, ValueRule)

        names = set()
        for each in (row.form for row in self.creatives):
            each.check()
            name = each.id.data
            if name and name in names:
                add_error(each.id, "another creative has this name")
            names.add(name)

    def _conditions(self) -> tuple[conditions.LabelsByKey, conditions.LabelsByKey]:
        """The labels to target and those to exclude, from the checkboxes and the text boxes."""
        wanted = self.ticked("targeting")
        unwanted = self.ticked("exclude")
        if typed := self.targeting.data:
            conditions.add_all(wanted, typed.equal)
            conditions.add_all(unwanted, typed.unequal)
        if typed := self.exclude.data:
            conditions.add_all(unwanted, typed.equal)
            if typed.unequal:
                add_error(self.exclude, "write = here; all that this box names is excluded")

        for key, accepted in wanted.items():
            if set(accepted) <= set(unwanted.get(key, ())):
                add_error(self.exclude, f"this rules out every {key} that is targeted")
        return wanted, unwanted

    def ticked(self, term: str) -> conditions.LabelsByKey:
        """The labels whose checkboxes are ticked for a term, which is "targeting" or "exclude"."""
        lines = self[f"{term}_ticks"].data or ()
        try:
            return conditions.parse("\n".join(lines)).equal
        except ValueError as error:
            add_error(self[term], str(error))
            return {}

    def _frequency_cap(self) -> Values | None:
        if self.cap_impressions.data is None:
            if self.cap_period.data is not None:
                add_error(self.cap_impressions, "is required with a period")
            return None

        periods = 1 if self.cap_period.data is None else self.cap_period.data
        seconds = periods * UNITS.get(self.cap_unit.data, UNITS["day"])
        return {"impressions": self.cap_impressions.data, "seconds": seconds}


# Terms that the form has no field for, such as a new kind of limit. Saving leaves them as they are.
_WITHOUT_FIELDS = [t for t in TERMS if t != "frequency_cap" and not hasattr(ContractForm, t)]


def filled_in(contract: Contract, zone: ZoneInfo, seen: LabelShares) -> MultiDict[str]:
    """The fields that a browser would send for a contract's form, if nobody touched it."""
    left_out = [name for name, most in MOST_ROWS.items() if len(getattr(contract, name)) > most]
    has_other_format = any(
        each.ad_format.name not in creative.FORMAT_NAMES for each in contract.creatives
    )
    if has_other_format and "creatives" not in left_out:
        left_out.append("creatives")
    fitting = msgspec.structs.replace(contract, **dict.fromkeys(left_out, ()))
    terms = msgspec.to_builtins(fitting)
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
        rule["targeting"] = conditions.as_text(conditions.labels_by_key(rule["targeting"]))
    for part in terms.get("dayparts", ()):
        _fit_daypart_to_fields(part)
    if "creatives" not in left_out:
        terms["creatives"] = list(map(creative.field_values, contract.creatives))
    return MultiDict(list(_pairs("", terms)))


def _fit_daypart_to_fields(part: Values) -> None:
    part.setdefault("days", WEEKDAYS)
    if part.get("end") == "24:00":
        del part["end"]
    for name in part.keys() & {"start", "end"}:  # A browser would blank "0800".
        part[name] = f"{time.fromisoformat(part[name]):%H:%M}"


def _ticks_and_text(targeting: Any, seen: LabelShares) -> tuple[list[str], str]:
    """Targeting as the checkboxes of the labels that pages have sent, and text for the rest."""
    ticks = []
    others = conditions.labels_by_key(targeting)
    for key, accepted in others.items():
        offered = dict(seen.get(key, ()))
        ticks += [conditions.line(key, [label]) for label in accepted if label in offered]
        others[key] = [label for label in accepted if label not in offered]
    return ticks, conditions.as_text(others)


def _pairs(name: str, value: object) -> Iterator[tuple[str, str]]:
    """Nested values as a form's names and texts, with names such as "creatives-0-size"."""
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _pairs(f"{name}-{key}" if name else key, each)
    elif isinstance(value, list | tuple):
        for at, each in enumerate(value):
            yield from _pairs(f"{name}-{at}" if isinstance(each, dict) else name, each)
    elif value is not None:
        yield name, number_text(value) if isinstance(value, float) else str(value)
