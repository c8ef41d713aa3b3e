"""A short run in which methods learn the form of their models, which all chains then share."""

import dataclasses
from collections.abc import Callable

from ..planning.groups import Part
from ..planning.plan import Plan, Step
from ..tables.workspace import Workspace
from .chain import Chain, ChainJob, advance, workspace_of
from .executors import one_blas_thread, runner
from .rounds import default_workers, sample_static

# Added to a part's seed, so that the pilot shares no random numbers with the chains.
_PILOT = 4 << 40
# The first lesson is from predictors that plain models imputed, which hide part of each curve.
_LESSONS_AFTER = (2, 3)


def taught(part: Part, workers: int | None = 1) -> Part:
    plan, seed = part.plan, (*part.seed, _PILOT)
    if not any(step.sampler.learns for step in plan.steps):
        return part
    workers = workers or default_workers(plan)
    with one_blas_thread():
        plan = _lesson(plan, seed, Chain(0), workers, static=True)
        if any(step.sampler.learns and not step.static for step in plan.steps):
            fixed = {i: draws.parameters for i, draws in sample_static(plan, seed, 1).items()}
            chain = Chain(0)
            for stop in _LESSONS_AFTER:
                advance(ChainJob(plan, seed, fixed), chain, stop, review=False)
                plan = _lesson(plan, seed, chain, workers, static=False)
                if not any(step.task.learnt for step in plan.steps if not step.static):
                    break
    return dataclasses.replace(part, plan=plan)


def _lesson(plan: Plan, seed: tuple[int, ...], chain: Chain, workers: int, static: bool) -> Plan:
    pupils = [step for step in plan.steps if step.sampler.learns and step.static == static]
    if not pupils:
        return plan
    workspace = workspace_of(ChainJob(plan, seed, {}), chain)
    workspace.matrix  # noqa: B018  (made once, before threads share it)
    with runner(workspace, min(workers, len(pupils))) as pool:
        new = dict(zip(pupils, pool.map(_learn, pupils), strict=True))
    return dataclasses.replace(plan, steps=[new.get(step, step) for step in plan.steps])


def _learn(workspace: Workspace, step: Step, tick: Callable[[], None]) -> Step:
    tick()
    return step.taught(step.sampler.learn(step.view(workspace)))
