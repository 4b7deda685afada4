"""The jobs of an agent that picks greens by chance, and reads every road after each step."""

import random
import sys
from pathlib import Path

from benchmarks.process import Figures, timed


def ours(path: str, every: float) -> Figures:
    import trafficengine as te
    from trafficengine.gym import TrafficEnv

    setup, env = timed(lambda: TrafficEnv(te.Model(te.load(path)), every=every))

    def episode() -> int:
        env.reset(seed=0)
        steps = 1
        while not env.step(env.action_space.sample())[3]:
            steps += 1
        return steps

    seconds, steps = timed(episode)
    return {"setup": setup, "seconds": seconds, "steps": steps}


def traci(path: str, every: float) -> Figures:
    """It subscribes to the roads' counts, which is TraCI's quickest way, and skips the clearances."""
    import sumo

    sys.path.append(str(Path(sumo.SUMO_HOME, "tools")))
    import traci

    command = [str(Path(sumo.SUMO_HOME, "bin", "sumo")), "-c", path, "-X", "never", "--no-step-log", "--no-warnings"]
    setup, _ = timed(lambda: traci.start(command))
    lights, clock, chance = traci.trafficlight, traci.simulation, random.Random(0)
    states = {name: [each.state for each in lights.getAllProgramLogics(name)[0].phases] for name in lights.getIDList()}
    greens = {name: [each for each in own if "y" not in each and "g" in each.lower()] for name, own in states.items()}
    for edge in (edge for edge in traci.edge.getIDList() if not edge.startswith(":")):
        traci.edge.subscribe(edge, [traci.constants.LAST_STEP_VEHICLE_NUMBER])

    def episode() -> int:
        start, steps = clock.getTime(), round((clock.getEndTime() - clock.getTime()) / every)
        for step in range(steps):
            for name, own in greens.items():
                lights.setRedYellowGreenState(name, chance.choice(own))
            traci.simulationStep(start + (step + 1) * every)
            traci.edge.getAllSubscriptionResults()
        return steps

    seconds, steps = timed(episode)
    traci.close()
    return {"setup": setup, "seconds": seconds, "steps": steps}
