"""Every number of `delay-window`, with its reason. docs/routing.md explains the rules.

A loop is the time from sending a packet to hearing how it fared: a round trip and the wait for
a report.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Reading reports.
    #: A queue shorter than this is about one packet on a slow link, and counts as empty.
    empty_s: float = 0.002
    #: On a short path the loop is taken as this, since ticks and reports are no quicker.
    least_loop_s: float = 0.02
    #: The tunnel counts as full only if data was held back for this long before a packet left.
    held_s: float = 0.01
    #: A tunnel that is wanted but closed is probed this often, for under 3 kB/s.
    probe_period_s: float = 0.06

    # Startup.
    #: 12 Mbit/s, which does not hold up the first rounds of TCP's slow start.
    initial_packets_per_s: float = 1000.0
    #: About three of TCP's initial windows. It triples with each loop.
    initial_window_packets: float = 32
    #: Slow start comes in bursts at several times its mean rate, and ends early if they are paced.
    startup_gain: float = 8.0

    # The delivery rate.
    #: The least time over which deliveries are averaged.
    rate_memory_s: float = 0.05
    #: While the queue is empty, the rate is taken for up to this many times what is delivered...
    ramp_gain: float = 2.0
    #: ...and it takes this many loops to get there, so that a brief gap causes no burst.
    ramp_loops: float = 4.0

    # Yielding.
    #: A tunnel that carries fewer packets than this in a loop trusts its probes, not its own.
    trickle_packets: float = 4.0
    #: Under rate control, one that delivers fewer than this goes by the mean queue. Otherwise it
    #: would slip in at every dip, ahead of a source whose backlog is the higher on average...
    bystander_packets: float = 2.0
    #: ...the mean is over several of the probes that such a tunnel sends...
    mean_queue_memory_s: float = 0.4
    #: ...and it counts this many times, since a mean of so few has dips too.
    bystander_gain: float = 1.2

    # The jitter allowance.
    #: It grows by this part of the time that the link stands empty while we hold data back.
    jitter_gain: float = 1.0
    #: A link may stand empty for this part of the time at no charge, since busy hosts cause that.
    jitter_idle: float = 0.02
    #: It grows only at this much pressure, which is the least ceiling of a backlog.
    full_pressure_s: float = 0.008
    #: It fades in this time, which is longer than the gaps between a radio's stalls.
    jitter_memory_s: float = 4.0
    #: More would buy a few percent on a cellular link, at the delay of plain TCP.
    jitter_most_s: float = 0.08
    #: A link that stays empty for more loops than this has become faster, which is no jitter.
    jitter_loops: float = 2.0
    #: Our own sending can raise the delay at once by the pressure and by this much: two ticks.
    burst_s: float = 0.004
    #: On a shared link, other overlay nodes can raise the delay at once by about this much.
    least_pause_s: float = 0.022
    #: The allowance is at most this many times the longest recent pause beyond that.
    pause_gain: float = 3.0

    # Draining.
    #: The queue is emptied this often, so that every tunnel on it learns the path's own delay.
    drain_period_s: float = 2.0
    #: A backlog with no ceiling lets the queue vary by itself. It waits this much longer, and
    #: drains only so that clocks cannot drift far apart.
    uncapped_drain_s: float = 20.0
    #: A drain aims this far below the path's own delay, in case that has been overestimated...
    drain_depth_s: float = 0.002
    #: ...and this many times deeper after each report that shows that it was.
    drain_deepening: float = 1.5
    #: A drain has failed if the delay has not fallen for this many loops.
    drain_loops: float = 3.0
    #: A newcomer may have taken others' queue for the path's own delay, so it drains this soon.
    first_drain_s: float = 0.3
    #: A fall of the queue by this part is taken for another tunnel's drain, and joined.
    join_dip: float = 0.3
    #: A drain that finds no empty queue moves the base delay up by at most this much.
    base_creep_s: float = 0.002

    # Competing.
    #: Overlay nodes do not keep a queue this long, so it is other people's...
    foreign_s: float = 0.04
    #: ...unless it drains, and passes a slow destination's raised ceiling by less than this.
    overshoot_s: float = 0.025
    #: A queue that does not drain is foreign too, if both it and our backlog are this long.
    undrained_s: float = 0.013
    #: How long such a queue must last, and in any case two loops, since our own overshoot passes.
    patience_s: float = 0.3
    #: The most that a competing tunnel takes of the bottleneck...
    share: float = 0.5
    #: ...and where it begins, so that eight tunnels together do not pass the capacity.
    first_share: float = 0.125
    #: Its rate grows by a factor of e this many times a second.
    share_growth_per_s: float = 1.5
    #: A fall of the round trip by this part means that the buffer overflowed, or a rival left.
    truce_dip: float = 0.2
    #: In a truce the rate is multiplied by its share of the bottleneck, and by this.
    truce_gain: float = 1.5

    # Loss.
    #: Data lost from a queue counts as queued for this long: 1% loss is 10 ms.
    loss_memory_s: float = 1.0
    #: It counts for at most this, which leaves a slow destination its fair share...
    loss_price_most_s: float = 0.006
    #: ...and never leaves less room than this, which is two ticks and under CoDel's target.
    least_room_s: float = 0.004
    #: More loss than this limits the rate, as in BBR.
    loss_tolerated: float = 0.025
    #: Loss that outlasts such a limit is random, and up to this much is then tolerated.
    random_loss_most: float = 0.1
    #: The limit is this part of what was delivered...
    loss_back_off: float = 0.95
    #: ...and its growth in each loop rises by this much with every loop.
    limit_acceleration: float = 0.002
