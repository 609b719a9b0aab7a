"""One run of a scenario with whole nodes, from start to end."""

from collections.abc import Callable

from overlayd.network.scenario import Scenario
from overlayd.plugins import CENTRALIZED
from overlayd.report.results import RunResult
from overlayd.sim.measure import blaming_plugins
from overlayd.sim.nodes import assist
from overlayd.sim.nodes.fabric import Fabric
from overlayd.sim.nodes.figures import Figures
from overlayd.sim.nodes.overlay import Overlay
from overlayd.sim.nodes.run_settings import RunSettings
from overlayd.sim.nodes.sampling import take_sample
from overlayd.sim.nodes.underlay import Links
from overlayd.sim.nodes.workload import Workload


def run_nodes(
    scenario: Scenario,
    settings: RunSettings,
    on_progress: Callable[[int], None] = lambda steps: None,
) -> RunResult:
    """The first third of the run is the warm-up."""
    with blaming_plugins(settings.policy, settings.estimator):
        fabric, links = Fabric(settings.seed), Links(scenario, settings.seed)
        overlay = Overlay(fabric, scenario, links, settings) if settings.uses_overlay else None
        warnings = overlay.connect() if overlay else []
        if overlay and settings.estimator_class.needs_oracle:
            assist.start_oracle(fabric, overlay, links)
        if overlay and settings.policy == CENTRALIZED:
            assist.start_controller(fabric, overlay, links, scenario)
        workload = Workload(fabric, scenario, links, settings)

        links.start(fabric)
        workload.start()
        period_s, steps = settings.seconds / settings.samples, settings.steps_per_sample
        samples = [take_sample(fabric, links, overlay, workload, period_s)]
        for _ in range(settings.samples):
            for _ in range(steps):
                fabric.run(period_s / steps)
                on_progress(1)
            samples.append(take_sample(fabric, links, overlay, workload, period_s))
    result = Figures(scenario, settings, samples).result(workload)
    result.warnings[:0] = warnings
    return result
