"""The round."""

from fedwireless.learning.learner import Learner
from fedwireless.radio.radio import Radio


def play_round(radio: Radio, learner: Learner) -> None:
    """The definition of a round. Every fast path must give what this gives."""
    links = radio.draw()
    grant = radio.schedule(links)
    delivery = radio.deliver(grant, links)
    learner.learn(grant.ues, delivery.decoded, grant.probability)
    radio.record(grant, delivery, links)


def play_rounds(radio: Radio, learner: Learner, rounds: int) -> None:
    """The same for ``rounds`` rounds, by whichever fast paths the components have."""
    if radio.schedules_blocks:
        learner.learn(*radio.transmit(rounds))
    else:
        radio.draw_ahead(rounds)
        for _ in range(rounds):
            play_round(radio, learner)
    learner.catch_up()
