"""An agent as a ranking sees it: its results, and how far they can be trusted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from pvbess_bench.harness.contestants import ORACLE
from pvbess_bench.harness.results import Result
from pvbess_bench.leaderboard.entry import Entry


class Mark(StrEnum):
    """How far an entry was checked. The actions that it stores have always been replayed."""

    REPRODUCED = "reproduced"  # the agent was run again, and matched
    REPLAYED = "replayed"  # it could have been run again, but the user chose not to wait
    SELF_REPORTED = "self-reported"  # nothing shows that the actions came without foresight


class Group(StrEnum):
    """Rows are ranked among their own group only. Three are not ranked at all: the first, the
    last, and `OTHER_RULES`.
    """

    REFERENCE = "reference"
    RANKED = "ranked"
    SEEN_DATA = "seen-data"
    MEMORISED = "memorised"  # its lead shrank on twins of the test span
    OTHER_RULES = "other-rules"  # foresight, delay or a changed task
    SELF_REPORTED = "self-reported"
    INCOMPLETE = "incomplete"


@dataclass(frozen=True, eq=False)
class Competitor:
    """An agent with its results. The oracle, and the agents of a `bench` run, have no entry."""

    name: str
    results: tuple[Result, ...]
    entry: Entry | None = None
    mark: Mark | None = None
    note: str = ""  # why it has its mark
    validation: Mapping[str, float | None] = field(default_factory=dict)  # scores, by task
    memorised: Mapping[str, str] = field(default_factory=dict)  # the reason, by task
    other_rules: Mapping[str, str] = field(default_factory=dict)  # which, in words, by task

    @property
    def seen_data(self) -> bool:
        return any(result.seen_data for result in self.results)

    def group(self, results: Sequence[Result]) -> Group:
        """Its group in a ranking that counts these of its results."""
        if self.name == ORACLE:
            return Group.REFERENCE
        if self.mark is Mark.SELF_REPORTED:
            return Group.SELF_REPORTED
        if any(result.task in self.other_rules for result in results):
            return Group.OTHER_RULES
        if any(result.seen_data for result in results):
            return Group.SEEN_DATA
        if any(result.task in self.memorised for result in results):
            return Group.MEMORISED
        return Group.RANKED
