"""A contract as it is stored: its terms, and what the server keeps beside them."""

from collections.abc import Mapping, Sequence
from typing import Literal, Self, TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from adserver.campaigns.contract import Contract
from adserver.campaigns.creatives import carry_ids, first_ids
from adserver.campaigns.pricing import PastTerms, fee_earned
from adserver.core.schedule import Amendment, new_base
from adserver.errors import ConflictError, NotFoundError

Owner: TypeAlias = Literal["file", "api"]


class ContractRecord(Struct, frozen=True, omit_defaults=True):
    """A stored contract, with its owner and the history of its edits.

    It is stored as JSON, so new fields need defaults.
    """

    contract: Contract
    owner: Owner
    rank: int  # Order of creation, which breaks ties.
    created: float
    amendment: Amendment | None = None
    carried_ids: Sequence[str] | None = None  # Of the creatives, once they have been edited.
    creatives_ever: int = 0  # The highest number that a creative's id has been given.
    pauses: Sequence[Sequence[float]] = ()  # A sponsorship's, during which it earns no fee.
    past_terms: Sequence[PastTerms] = ()

    @classmethod
    def new(cls, contract: Contract, owner: Owner, rank: int, now: float) -> Self:
        """The record of a contract that is created now."""
        is_paused_sponsorship = contract.share_of_voice and contract.status != "active"
        return cls(contract, owner, rank, now, pauses=[[0.0]] if is_paused_sponsorship else ())

    @property
    def last_amendment(self) -> Amendment:
        """The latest change to its goal or schedule, with its creation as number 0."""
        return self.amendment or Amendment(0, self.created)

    @property
    def creative_ids(self) -> Sequence[str]:
        """The id of each of its creatives, in their order."""
        if self.carried_ids is None:
            return first_ids(self.contract.id, self.contract.creatives)
        return self.carried_ids

    def with_terms(self, new: Contract, now: float, delivered: int, due: float) -> Self:
        """The record after an edit. One that would undo what was earned raises ConflictError.

        `due` is what the old schedule called for by now.
        """
        old = self.contract
        record = replace(self, contract=new)

        if bool(new.share_of_voice) != bool(old.share_of_voice):
            if delivered or fee_earned(old, now, self.created, self.pauses):
                raise ConflictError(
                    f"contract {new.id!r} has begun, so it cannot change between a goal and a "
                    "sponsorship; use a new id"
                )
            record = replace(record, pauses=self.new(new, self.owner, self.rank, now).pauses)
        elif new.share_of_voice and (new.status == "active") != (old.status == "active"):
            if new.status == "active":
                pauses = [*self.pauses[:-1], [*self.pauses[-1], now]]  # End the open pause.
            else:
                pauses = [*self.pauses, [now]]
            record = replace(record, pauses=pauses)

        if old.flat_fee and delivered and new.flight[0] > max(old.flight[0], self.created):
            raise ConflictError(
                f"sponsorship {new.id!r} has run, and a later start would undo the fee that it "
                "earned; use a new id"
            )

        if _commitment(new) != _commitment(old):
            base = new_base(new.impressions, delivered, due)
            amendment = Amendment(self.last_amendment.number + 1, now, base)
            record = replace(record, amendment=amendment)

        if list(new.creatives) != list(old.creatives):
            before = dict(zip(self.creative_ids, old.creatives, strict=True))
            last_number = max(self.creatives_ever, len(old.creatives))
            ids, last_number = carry_ids(new.id, before, new.creatives, last_number)
            record = replace(record, carried_ids=ids, creatives_ever=last_number)
        return record


def find_record(records: Mapping[str, ContractRecord], contract_id: str) -> ContractRecord:
    """The record with this id. Raises NotFoundError if there is none."""
    if contract_id not in records:
        raise no_contract(contract_id)
    return records[contract_id]


def no_contract(contract_id: str) -> NotFoundError:
    """The error to raise for an unknown contract id."""
    return NotFoundError(f"no contract {contract_id[:128]!r}")


def _commitment(contract: Contract) -> object:
    """The terms that the proof and the schedule take as fixed."""
    timing = None
    if contract.is_paced(by_default=True):
        hours = [(list(part.days), part.start, part.end) for part in contract.dayparts]
        timing = contract.flight, contract.pacing, hours, hours and contract.timezone
    return contract.impressions, contract.shortfall_cpm, timing
