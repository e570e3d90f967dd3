"""Who wins the slot? Allocation only: synchronous, with no I/O and no clock.

Start with the rule of Dvořák and Henzinger: `policies.paper` scores a contract, `account` keeps the
β in that score, and `engine` turns scores into floors and winners.

- Terms and requests: `contract`, `page`, `fields`, `money`, `calendar` (local time).
- Who may have a slot: `catalog`, `eligibility`, `targeting`, `sponsorships`.
- Who gets it: `policies`, `matching` (pages of several slots), `quote` (the engine's results).
- Rivals: `catalog` groups contracts by advertiser and category, and `matching` shows one of each.
- What has been booked: `books`, `value_tree`, `changes`, and `claims` for limits.
- Pacing: `schedule`, `tranches`, and `learning` for the adaptive policy.
- The revenue guarantee: `proof`.
"""
