"""Sends each run from the TUN on: to rate control, straight out, or into its queue."""

from overlayd.node.drops import Drops
from overlayd.node.forward.admit import Admission
from overlayd.node.forward.destination import Destination
from overlayd.node.forward.dispatch import Dispatcher
from overlayd.node.settings import NodeSettings
from overlayd.node.timers import Timers
from overlayd.queueing.flow import Flow
from overlayd.queueing.runs import Run


class Intake:
    """Holds the admission of each destination that is under rate control."""

    def __init__(self, dispatcher: Dispatcher, drops: Drops, timers: Timers) -> None:
        self._dispatcher = dispatcher
        self._drops = drops
        self._timers = timers
        self._admissions: dict[Destination, Admission] = {}

    def use_dispatcher(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher

    def configure(self, destination: Destination, settings: NodeSettings) -> None:
        if (utility := destination.peer.settings.rate_control) is None:
            self.forget(destination)
            return
        if destination not in self._admissions:
            self._admissions[destination] = Admission(destination, self._drops, self._timers)
        self._admissions[destination].configure(settings, utility)

    def forget(self, destination: Destination) -> None:
        self._admissions.pop(destination, None)

    def take(self, destination: Destination, flow: Flow, run: Run, is_lone: bool) -> bool:
        """True if it has left already, as only the one packet of a batch may."""
        destination.checks.on_data(run.since)
        if self._admissions and destination in self._admissions:
            self._admissions[destination].push(flow, run)
        elif is_lone and self._dispatcher.send_at_once(destination, flow, run, run.since):
            return True
        else:
            destination.push(flow, run)
        return False
