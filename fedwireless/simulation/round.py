"""The round."""

from functools import partial

from fedwireless.learning.learner import Learner
from fedwireless.radio.grant import Grant
from fedwireless.radio.radio import Radio
from fedwireless.radio.uplink import Delivery


def play_round(radio: Radio, learner: Learner) -> None:
    """The definition of a round. Every fast path must give what this gives."""
    links = radio.draw()
    grant = radio.schedule(links)
    delivery = radio.deliver(grant, links)
    learn(learner, grant, delivery)
    radio.record(grant, delivery, links)


def learn(learner: Learner, grant: Grant, delivery: Delivery) -> None:
    """Learning is told what arrived, and never a SINR."""
    learner.learn(grant.ues, delivery.decoded, grant.probability, delivery.air)


def play_rounds(radio: Radio, learner: Learner, rounds: int) -> None:
    """The same for ``rounds`` rounds, by whichever fast paths the components have."""
    if radio.schedules_blocks:
        radio.transmit(rounds, partial(learn, learner))
    else:
        radio.draw_ahead(rounds)
        for _ in range(rounds):
            play_round(radio, learner)
    learner.catch_up()
