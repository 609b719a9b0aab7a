"""A running node's membership: its list, the file that holds it, and its invitations."""

import logging
from time import monotonic

from overlayd.daemon.config_model import Config
from overlayd.daemon.members.invitations import Invitations
from overlayd.daemon.members.list_file import read_members, stored_path, write_members
from overlayd.daemon.members.peers import with_members
from overlayd.daemon.members.registrar import Registrar
from overlayd.daemon.state_files import WriteWatch, state_path
from overlayd.errors import InputError
from overlayd.node.node import Node
from overlayd.protocol.members import MemberList

log = logging.getLogger(__name__)


class Membership:
    """A config without [members] leaves it empty."""

    def __init__(self, node: Node) -> None:
        self.members: MemberList | None = None
        self._node = node
        self._invitations: Invitations | None = None
        self._registrar: Registrar | None = None
        self._read_warnings: list[str] = []
        self._watch = WriteWatch("a restart would begin with an older list of members")
        self._saved_digest = b""

    @property
    def warnings(self) -> list[str]:
        return [*self._read_warnings, *filter(None, [self._watch.warning])]

    def configure(self, config: Config) -> None:
        """Files are read again, and only ever add to the list. Raises InputError."""
        warnings: list[str] = []
        stored = read_members(config, warnings) if config.members else None
        self._config, self._read_warnings, self._registrar = config, warnings, None
        if stored and self.members and stored.signer == self.members.signer:
            self._node.gossip.add(stored.signed, monotonic())
        else:
            self.members, self._invitations = stored, None
            self._node.gossip.use(stored, monotonic())
        if stored and self.members:
            if self._invitations is None:
                self._invitations = Invitations(state_path(config, "invitations"), warnings)
            self._registrar = Registrar(config, self.members, self._invitations, self._publish)
            self._saved_digest = stored.digest
            self.save()
        self._node.applicants.set_open(bool(self._invitations))
        for warning in warnings:
            log.warning("%s", warning)

    def add_peers(self, config: Config) -> Config:
        return with_members(config, self.members) if self.members else config

    def registrar(self) -> Registrar:
        if self._registrar is None:
            raise InputError("its config has no [members]; `overlayd create` founds a network")
        self._node.applicants.set_open(True)
        return self._registrar

    def answer_applicants(self) -> None:
        for applicant, path in self._node.applicants.take():
            verdict = self._registrar and self._registrar.judge(
                applicant.secret, applicant.public_key
            )
            self._node.applicants.answer(path, applicant.answer(verdict) if verdict else None)

    def save(self) -> None:
        if not self.members or self.members.digest == self._saved_digest:
            return
        with self._watch.writing(stored_path(self._config)):
            write_members(self._config, self.members)
            self._saved_digest = self.members.digest

    def _publish(self, signed: bytes) -> None:
        self._node.gossip.add([signed], monotonic())
        self.save()
