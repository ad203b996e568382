"""What both scorers return."""

from dataclasses import dataclass, field, fields


@dataclass
class Score:
    """Counts of answers. Scores add up, so one may stand for a job or for all the jobs of a case.

    Of `true` things, `found` have an answer within the case's tolerance. An answer that stands for nothing is
    `false`, or `unlisted` where the reference is incomplete. Of `stated` 95% regions, `held` hold the truth.
    `others` has the values of each figure that only some cases have.
    """

    true: int = 0
    found: int = 0
    false: int = 0
    unlisted: int = 0
    stated: int = 0
    held: float = 0
    wrong: int = 0
    wrong_undoubted: int = 0
    right: int = 0
    right_doubted: int = 0
    misses: list[float] = field(default_factory=list)
    others: dict[str, list[float]] = field(default_factory=dict)

    def __add__(self, other: "Score") -> "Score":
        names = [each.name for each in fields(self) if each.name != "others"]
        sums = {name: getattr(self, name) + getattr(other, name) for name in names}
        others = {
            name: self.others.get(name, []) + other.others.get(name, [])
            for name in self.others | other.others
        }
        return Score(**sums, others=others)

    def judge(self, is_right: bool, is_doubtful: bool) -> None:
        if is_right:
            self.right += 1
            self.right_doubted += int(is_doubtful)
        else:
            self.wrong += 1
            self.wrong_undoubted += int(not is_doubtful)

    def note(self, figures: dict[str, float]) -> None:
        self.others |= {name: [float(value)] for name, value in figures.items()}
