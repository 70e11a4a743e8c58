# The public names of fedwireless. Type checkers read this file, and so does __init__.py when the package is imported.
# To add a name, add a line of the form `from .module import Name as Name`.

from . import theory as theory
from .core.errors import ConfigError as ConfigError
from .core.errors import FedWirelessError as FedWirelessError
from .core.fast_paths import fast_path as fast_path
from .core.needs import Feature as Feature
from .core.needs import Need as Need
from .core.options import option as option
from .core.state import saves as saves
from .core.uploads import AirSum as AirSum
from .data import Contents as Contents
from .data import Partition as Partition
from .data import Rows as Rows
from .data import Shares as Shares
from .data import Source as Source
from .devices.availability.base import Availability as Availability
from .devices.batteries.base import Battery as Battery
from .devices.processors.base import Compute as Compute
from .learning.algorithms.base import Algorithm as Algorithm
from .learning.algorithms.sgd import SgdAlgorithm as SgdAlgorithm
from .learning.algorithms.updates import Updates as Updates
from .learning.compression.base import Compression as Compression
from .learning.regularisers import Regulariser as Regulariser
from .learning.saved_model import load_model as load_model
from .learning.task import LocalSgd as LocalSgd
from .learning.task import Penalty as Penalty
from .radio.cell import Cell as Cell
from .radio.channels.base import Channel as Channel
from .radio.channels.base import Conditions as Conditions
from .radio.downlinks.base import Broadcast as Broadcast
from .radio.downlinks.base import Downlink as Downlink
from .radio.policies.base import BlockPolicy as BlockPolicy
from .radio.policies.base import Policy as Policy
from .radio.policies.base import View as View
from .radio.policies.grant import Grant as Grant
from .radio.policies.outcome import Outcome as Outcome
from .radio.policies.scoring import ScoringPolicy as ScoringPolicy
from .radio.uplinks.base import Delivery as Delivery
from .radio.uplinks.base import Superposition as Superposition
from .radio.uplinks.base import ThresholdUplink as ThresholdUplink
from .radio.uplinks.base import Transmission as Transmission
from .radio.uplinks.base import Uplink as Uplink
from .radio.uplinks.base import power_ratio as power_ratio
from .results.comparison import compare as compare
from .results.result import Result as Result
from .results.result import load_run as load_run
from .results.runs import load_sweep as load_sweep
from .runs.callbacks import Callback as Callback
from .runs.live_trial import LiveTrial as LiveTrial
from .runs.runner import run as run
from .runs.sweeps import sweep as sweep
from .simulation.by_hand import Simulation as Simulation
from .simulation.checking import check as check
from .simulation.make_env import make_env as make_env
from .simulation.radio_only import make_radio as make_radio
from .simulation.stopping import Stop as Stop

__all__: list[str]
__version__: str
