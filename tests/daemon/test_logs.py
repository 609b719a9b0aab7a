import logging

from overlayd.daemon import logs


class Log:
    def __init__(self):
        self.now, self.lines, self.is_stuck = 0.0, [], False
        self._handler = logs.LimitedHandler(self._write, lambda: self.now)
        self._handler.setFormatter(logs.LineFormatter(for_journal=True))

    def say(self, text):
        self._handler.emit(logging.LogRecord("", logging.INFO, "", 0, "%s", (text,), None))

    def _write(self, line):
        if not self.is_stuck:
            self.lines.append(line)
        return not self.is_stuck


def test_repeats_are_cut_short_and_counted_while_other_messages_pass():
    log = Log()
    for _ in range(100):
        log.say("again")
    log.say("news")
    log.now += logs.WINDOW_S
    log.say("again")
    assert log.lines == ["<6>again"] * logs.MAX_REPEATS + [
        "<6>news",
        "<4>left 95 repeated or excess messages out of the log",
        "<6>again",
    ]


def test_a_flood_of_different_messages_is_bounded():
    log = Log()
    for number in range(3 * logs.MAX_LINES):
        log.say(number)
    assert len(log.lines) == logs.MAX_LINES


def test_what_a_stuck_reader_missed_is_counted():
    log = Log()
    log.is_stuck = True
    log.say("lost")
    log.now, log.is_stuck = logs.WINDOW_S, False
    log.say("back")
    assert log.lines == ["<4>left 1 repeated or excess messages out of the log", "<6>back"]


def test_a_name_cannot_forge_a_line_or_drive_the_terminal():
    log = Log()
    log.say("é\n<0>panic\x1b[2J\u202e %d")
    assert log.lines == ["<6>é\\n<0>panic\\x1b[2J\\u202e %d"]
