"""The front ends that a config asks for. Each is imported only then, to spare memory."""

import asyncio
from functools import partial
from importlib import import_module

from gateway.base.supervisor import Job
from gateway.config.settings import Config
from gateway.ports.household import Household


def front_ends(config: Config, household: Household) -> dict[str, Job]:
    """Returns the job of each front end, by its name."""
    jobs: dict[str, Job] = {}
    if config.web:
        jobs["page"] = partial(_serve_web, config, household)
    if config.local_broker:
        jobs["Home Assistant"] = partial(_serve_home_assistant, config, household)
    return jobs


async def _serve_web(config: Config, household: Household) -> None:
    # aiohttp takes seconds to import on a Pi, and the control loop must go on meanwhile.
    await asyncio.to_thread(import_module, "gateway.frontends.web.server")
    from gateway.frontends.web.server import serve_web

    await serve_web(config, household)


async def _serve_home_assistant(config: Config, household: Household) -> None:
    from gateway.frontends.home_assistant.link import serve_home_assistant

    await serve_home_assistant(config, household)
