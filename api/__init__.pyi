# The public names. Editors and mypy read this file, and so does `__init__.py`.

from . import methods as methods
from . import network as network
from .agents.agent import Agent as Agent
from .agents.filters.interface import Filter as Filter
from .agents.filters.interface import Stream as Stream
from .agents.local import SolveError as SolveError
from .agents.methods.interface import Boundary as Boundary
from .agents.methods.interface import Method as Method
from .agents.site import Site as Site
from .commands import compare as compare
from .commands import partition as partition
from .commands import read_case as read_case
from .commands import resume as resume
from .commands import run as run
from .commands import solve as solve
from .commands import sweep as sweep
from .grid.formulation import Penalty as Penalty
from .grid.inputs import InputError as InputError
from .results import Comparison as Comparison
from .results import Result as Result
from .results import StudyResult as StudyResult
from .results import load as load
from .results import report as report
from .scenarios.schema.scenario import Scenario as Scenario
from .scenarios.studies.study import Study as Study
