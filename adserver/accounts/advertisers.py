"""The index of which advertiser each contract belongs to, or once did."""

from collections.abc import Iterable
from functools import cached_property

from adserver.accounts.time_slicing import TimeSlicer
from adserver.campaigns.records import ContractRecord
from adserver.core.catalog import Catalog


class Advertisers:
    """The advertisers of one catalog, each with its contracts.

    With `ignore_case`, all spellings of a name go under the first.
    """

    def __init__(self, catalog: Catalog, *, ignore_case: bool) -> None:
        self.catalog = catalog
        self.of: dict[str, str] = {}  # By contract.
        self._ignore_case = ignore_case
        self._spellings: dict[str, str] = {}  # The first of each name, by its casefolded form.
        self._ever: dict[str, list[str]] = {}  # The contracts that each advertiser has had.

    async def learn(self, records: Iterable[ContractRecord], slicer: TimeSlicer) -> None:
        """Fill the index from the contracts' records. Call it once, before anything is asked."""
        async for batch in slicer.split(records, 2000):
            for record in batch:
                contract = record.contract
                past = (each.terms.advertiser for each in record.past_terms)
                names = [self._admit(name) for name in (contract.advertiser_name, *past)]
                self.of[contract.id] = names[0]
                for name in set(names):
                    self._ever.setdefault(name, []).append(contract.id)

    @cached_property
    def names(self) -> list[str]:
        """All who have or once had a contract, in alphabetical order."""
        return sorted(self._ever, key=str.casefold)

    def spelling(self, name: str) -> str:
        """The spelling under which an advertiser's name is listed."""
        return self._spellings.get(name.casefold(), name) if self._ignore_case else name

    def contracts(self, name: str) -> list[str]:
        """The ids of the contracts that an advertiser has now."""
        name = self.spelling(name)
        return [each for each in self.contracts_ever(name) if self.of[each] == name]

    def contracts_ever(self, name: str) -> list[str]:
        """The ids of an advertiser's contracts, with those that have since gone to another."""
        return self._ever.get(self.spelling(name), [])

    def _admit(self, name: str) -> str:
        return self._spellings.setdefault(name.casefold(), name) if self._ignore_case else name
