"""How often npCF's checks see an added confounder, by the size of the sample."""

from endocf.study.experiments import stories
from endocf.study.experiments.common import Record
from endocf.study.montecarlo import Settings
from endocf.study.scenarios import Case
from endocf.study.stories import TEXTBOOK, StoryDesign, at_sizes

draw, summarise = stories.draw, stories.summarise


def designs(settings: Settings) -> list[StoryDesign]:
    return at_sizes(TEXTBOOK, settings["n"])


def trial(design: StoryDesign, case: Case, settings: Settings) -> Record:
    return stories.fit_each(case, {"npcf": {"cov": "analytic"}}, 0)
