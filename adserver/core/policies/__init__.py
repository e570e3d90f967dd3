"""The named policies. To add one, subclass `Policy` and list it here."""

from adserver.core.policies.adaptive import Adaptive
from adserver.core.policies.base import Policy
from adserver.core.policies.baselines import Even, Waterfall
from adserver.core.policies.feedback import Feedback
from adserver.core.policies.paper import ExchangeBiased, Greedy, PrimalDual

__all__ = ["POLICIES", "Adaptive", "Feedback", "Policy", "PrimalDual"]

POLICIES: dict[str, type[Policy]] = {
    policy.name: policy
    for policy in (PrimalDual, Adaptive, Feedback, Greedy, ExchangeBiased, Waterfall, Even)
}
