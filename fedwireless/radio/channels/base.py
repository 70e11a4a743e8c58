"""The base class of channels, which give the received powers and the interference in each round."""

import itertools
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import ClassVar, NamedTuple, Self

import numpy as np

from fedwireless.core.components import overrides
from fedwireless.core.errors import PluginError
from fedwireless.core.hooks import hook
from fedwireless.core.needs import Feature, Part
from fedwireless.core.records import Extended
from fedwireless.core.state import Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.radio.cell import Cell
from fedwireless.radio.channels.estimation import Estimate
from fedwireless.radio.policies.grant import Grant

FREE_POWER = "on the SINR under this channel, so power is free here: it changes only the joules. Use channel=cell."
"""Words to follow "power_dbm has no effect", for a channel whose noise is relative to the transmit power."""


class _ConditionsFields(NamedTuple):
    signal: np.ndarray
    interference: np.ndarray
    path_gain: np.ndarray | None = None


class Conditions(Extended, _ConditionsFields):  # type: ignore[misc]
    """The state of the channel in one or more rounds, which :meth:`Channel.draw` returns.

    Powers are linear, and relative to a UE's nominal transmit power. Where the radio hands on a single round, the
    arrays have no axis of rounds.

    Attributes:
        signal: The power that the AP would receive from each UE, shape (rounds, K).
        interference: The power of other cells' interference plus noise on each subchannel, shape (rounds, N).
        path_gain: The mean received power of each UE, which is the signal without its fading, shape (K,) or
            (rounds, K). By default it is the signal itself.
        state: Anything more that the channel knows, as a dict of arrays with a first axis of rounds. The policy finds
            the present round's in ``view.state``, and the uplink in ``transmission.state``. This field is an attribute,
            and not part of the tuple.
    """

    later_fields = ("state",)
    state: Mapping[str, np.ndarray]

    def __new__(
        cls,
        signal: np.ndarray,
        interference: np.ndarray,
        path_gain: np.ndarray | None = None,
        state: Mapping[str, np.ndarray] | None = None,
    ) -> Self:
        conditions = tuple.__new__(cls, (signal, interference, path_gain))
        conditions.state = {} if state is None else state
        return conditions


class _LinksFields(NamedTuple):
    signal: np.ndarray
    interference: np.ndarray
    path_gain: np.ndarray
    power: np.ndarray | None
    estimate: Estimate | None = None


class Links(_LinksFields):
    """A channel's :class:`Conditions` after they were checked, with the UEs' transmit powers and the AP's estimates.

    The shapes below are those of a block of rounds. For a single round, the first axis is left out.

    Attributes:
        signal: The power that the AP would receive from each UE, shape (rounds, K).
        interference: The interference plus noise on each subchannel, shape (rounds, N).
        path_gain: The signal without its fading, shape (rounds, K).
        power: Each UE's transmit power over the nominal one, shape (rounds, K), or None if all send at the nominal one.
        estimate: The AP's estimate of the channels, or None if it knows them exactly.
        state: The further arrays of ``Conditions.state``. This field is an attribute, and not part of the tuple.
    """

    state: Mapping[str, np.ndarray] = MappingProxyType({})

    def with_state(self, state: Mapping[str, np.ndarray]) -> Self:
        """Set ``state`` on links that have just been made, and return them."""
        if state:
            self.state = state
        return self

    @property
    def known_signal(self) -> np.ndarray:
        """The received powers as the AP estimates them."""
        return self.signal if self.estimate is None else self.estimate.signal

    def each_round(self) -> Iterator["Links"]:
        """Split a block into the links of its single rounds."""
        powers = itertools.repeat(None) if self.power is None else self.power
        estimates = itertools.repeat(None) if self.estimate is None else map(Estimate, *self.estimate)
        rounds = map(Links, self.signal, self.interference, self.path_gain, powers, estimates)
        if not self.state:
            return rounds
        states = (dict(zip(self.state, values, strict=True)) for values in zip(*self.state.values(), strict=True))
        return map(Links.with_state, rounds, states)


@saves("rng")
class Channel(Part, Stateful):
    """Base class of channels. A channel gives each UE's received power, and the interference, in each round.

    Write :meth:`draw`. The uplink then turns these powers into SINRs, and decides what is decoded. Each cell of each
    trial gets a new instance, whose methods are called in this order:

    1. :meth:`fit_cell`, before the trial, while ``self.cell`` and ``self.rng`` are not yet set.
    2. :meth:`start`, once, before the first round.
    3. :meth:`draw`, for each round, before the policy chooses.
    4. :meth:`respond`, if you write it, in each round after the policy has chosen.

    The other methods are optional too. They add a fading downlink, several cells, channel estimates, power control, or
    input from a file.

    The attributes that you set are saved in checkpoints. A resumed run calls :meth:`start`, and then restores them.

    Attributes:
        cell: The constants of the :class:`Cell`, such as ``num_ues`` and ``num_subchannels``.
        rng: The NumPy generator for the channel's random draws. It is seeded for the trial.

    Example::

        class RayleighChannel(fedwireless.Channel):
            def start(self):
                mean_snr_db = self.rng.uniform(0, 30, self.cell.num_ues)
                self.path_gain = 10 ** (mean_snr_db / 10)

            def draw(self, rounds):
                fading = self.rng.exponential(size=(rounds, self.cell.num_ues))
                noise = np.ones((rounds, self.cell.num_subchannels))
                return fedwireless.Conditions(self.path_gain * fading, noise, self.path_gain)

        fedwireless.run(channel=RayleighChannel, rounds=5, trials=1, plot=False)
    """

    sinr_is_final: ClassVar[bool] = False
    """If true, UEs of the cell that share a subchannel do not interfere with one another."""

    sums_antennas: ClassVar[bool] = False
    """Set it if the signal is summed over ``self.cell.antennas``. Otherwise more than one antenna is refused."""

    cell: Cell
    rng: np.random.Generator

    def declare_offers(self) -> set[Feature]:
        offers = set()
        if self.sums_antennas:
            offers.add(Feature.ANTENNAS)
        if overrides(self, Channel, "downlink_sinr"):
            offers.add(Feature.MAP)
        if overrides(self, Channel, "received_from"):
            offers.add(Feature.NEIGHBOURS)
        return offers

    def fit_cell(self, cell: Cell) -> Cell:
        """Adapt the cell to this channel, such as its noise. All parts get the result. By default it is unchanged."""
        return cell

    def attach(self, cell: Cell, streams: Streams) -> None:
        # The simulator calls this at the start of a trial. Subclasses override start.
        self.cell = cell
        self.streams = streams
        self.rng = streams("fading")
        self.start()

    def start(self) -> None:
        """Set up the state for one trial. ``self.streams(name)`` gives a further generator for each name."""

    def draw(self, rounds: int) -> Conditions:
        """Draw the signals and the interference of the next ``rounds`` rounds.

        ``rounds`` is 1, unless the method is declared a :func:`fast_path`. A default run may then ask for many rounds
        at once; ``fast=false`` turns that off.
        """
        raise PluginError(f"Channel {type(self).__name__} needs a method draw(self, rounds).")

    def respond(self, conditions: Conditions, grant: Grant) -> np.ndarray:
        """The power that the AP receives from each UE of the grant, at the UE's full power, shape (len(grant.ues),).

        By default it is their ``signal``. Write it for a channel that answers the policy's choice, such as a reflecting
        surface that follows ``grant.controls``. It is not called in a round in which nobody sends.

        Args:
            conditions: Those that :meth:`draw` gave for this round, without the axis of rounds.
            grant: The policy's checked choice.
        """
        return conditions.signal[grant.ues]

    @property
    def _responds(self) -> bool:
        """Whether :meth:`respond` may give anything but the signal."""
        return hook(self, Channel, "respond") is not None

    def downlink_sinr(self, noise: float, rng: np.random.Generator) -> np.ndarray:
        """Each UE's linear SINR for the AP's broadcast, in the round last drawn. ``downlink=broadcast`` needs it.

        Args:
            noise: The noise power on the whole band over the AP's transmit power, as a linear ratio.
            rng: The downlink's generator, for the fading of the broadcast.

        Returns:
            An array of shape (K,).
        """
        raise NotImplementedError

    def received_from(self, ues: np.ndarray) -> np.ndarray:
        """The power that this AP receives from each of ``ues``, with fresh fading. ``cells`` above 1 needs it.

        The interference that :meth:`draw` gives must then leave out the cells that train, as this adds theirs.

        Args:
            ues: Indices among the UEs of all cells that train, where UE k of cell m has the index m·K + k.

        Returns:
            A linear power for each of ``ues``. It is 0 for the UEs of this cell.
        """
        raise NotImplementedError

    def estimation_error(self) -> float:
        """The mean square error ε of the AP's estimate of the fading. At 0, the AP knows the channel exactly.

        Above 0, the fading must be Rayleigh, and :meth:`draw` must give ``path_gain``.
        """
        return 0.0

    def transmit_power_factors(self) -> np.ndarray | None:
        """Each UE's transmit power over the nominal one in the rounds last drawn, which sets the joules of an upload.

        Returns:
            An array of shape (K,) or (rounds, K), or None if the channel has no power control.
        """
        return None

    def check(self, cell: Cell, rounds: int) -> str | None:
        """Check, before a run starts, that the channel can serve ``cell`` for ``rounds`` rounds.

        Raise a :class:`ConfigError` if it cannot.

        Returns:
            A checksum of any file that the channel reads, or None. A resumed run compares it with the stored one.
        """
        return None

    def checksum_of_format_1(self) -> str | None:
        """The checksum as run folders of format 1 store it, or None if that is the one that :meth:`check` returns."""
        return None

    def input_notes(self) -> list[str]:
        """Sentences that tell the user what the channel read from a file. The run shows them as notes."""
        return []


def draw_one_round(channel: Channel) -> Links:
    """Draw and check the next round of ``channel``. The arrays keep their first axis, of length 1."""
    drawn = channel.draw(1)
    if not (isinstance(drawn, tuple) and len(drawn) in (2, 3)):
        raise PluginError(f"Channel {type(channel).__name__} must return Conditions(signal, interference) from draw.")
    # The channel may write the round after this one into the same arrays, so they are copied.
    copies = [None if values is None else np.array(values, float, ndmin=2) for values in drawn]
    return checked_links(channel, Conditions(*copies, state=getattr(drawn, "state", None)), 1)  # type: ignore[misc,arg-type]


def checked_links(channel: Channel, drawn: Conditions, rounds: int) -> Links:
    """Check the shapes and signs of what a channel drew, and add its UEs' transmit powers."""
    signal, interference, path_gain = drawn
    num_ues = channel.cell.num_ues
    num_subchannels = channel.cell.num_subchannels
    has_right_shapes = np.shape(signal) == (rounds, num_ues) and np.shape(interference) == (rounds, num_subchannels)
    if not (has_right_shapes and signal.min() >= 0 and interference.min() >= 0):  # A NaN fails the comparisons too.
        raise PluginError(
            f"Channel {type(channel).__name__} must draw linear powers, neither negative nor NaN: "
            f"a signal of shape (rounds, {num_ues}) and an interference of shape (rounds, {num_subchannels})."
        )
    path_gain = np.broadcast_to(signal if path_gain is None else path_gain, signal.shape)
    power = channel.transmit_power_factors()
    if power is not None:
        power = np.full(signal.shape, power)
    links = Links(signal, interference, path_gain, power)
    state = getattr(drawn, "state", None)
    if state is None or (isinstance(state, Mapping) and not state):
        return links
    return links.with_state(_checked_state(channel, state, rounds))


def _checked_state(channel: Channel, state: Mapping[str, np.ndarray], rounds: int) -> dict[str, np.ndarray]:
    """Copy the arrays of a channel's state. The copies are read-only, since several parts see them."""
    rule = f"Channel {type(channel).__name__} must give as state a dict of arrays, each with a first axis of rounds"
    if not isinstance(state, Mapping):
        raise PluginError(f"{rule}, but gave a {type(state).__name__}.")
    copies = {name: np.array(values) for name, values in state.items()}
    for name, values in copies.items():
        if values.shape[:1] != (rounds,):
            raise PluginError(f"{rule}. For rounds={rounds}, state[{name!r}] has the shape {values.shape}.")
        values.flags.writeable = False
    return copies
