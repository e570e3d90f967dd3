"""What is a slot worth to a contract? Each policy answers with a score.

`base` has the interface, `paper` the algorithms of Dvořák and Henzinger, and `adaptive` the policy
with learned prices. `feedback` and `baselines` are what other ad servers do, for comparison. To add
a policy, subclass `Policy` and list it in `POLICIES`.
"""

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
