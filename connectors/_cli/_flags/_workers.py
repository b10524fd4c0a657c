"""The flags that put the work on Dask workers, for `infer` and `serve`."""

import logging
from functools import partial
from typing import TYPE_CHECKING

import click

from ....core._models._interface import Summary
from ....core._reports import Batch
from ....core._settings import Settings

if TYPE_CHECKING:
    from ..._dask import DaskCluster
    from ..._http._context import ServiceContext

OPTIONS = [
    click.Option(
        ["--workers"],
        type=click.IntRange(min=1),
        metavar="N",
        help="Share the work among N local Dask workers; with --scheduler, wait for N.",
    ),
    click.Option(["--scheduler"], metavar="ADDRESS", help="Share the work on this Dask cluster."),
]


def wants_cluster(settings: Settings, workers: int | None, scheduler: str | None) -> bool:
    if workers is None and scheduler is None:
        return False
    from ....stream._cluster import check_model

    try:
        check_model(settings)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    return True


def open_cluster(workers: int | None, scheduler: str | None) -> "DaskCluster":
    from ..._dask import DaskCluster, require_dask

    require_dask()
    # On import Dask lowers its own level, and would fill the service's log with every connection.
    logging.getLogger("distributed").setLevel(logging.WARNING)
    return DaskCluster(workers, scheduler)


def infer(
    batch: Batch, settings: Settings, judged: bool, workers: int | None, scheduler: str | None
) -> Summary:
    from ....stream._cluster import infer_on

    with open_cluster(workers, scheduler) as cluster:
        return infer_on(cluster, batch, settings, judged)


def install(service: "ServiceContext", workers: int | None, scheduler: str | None) -> None:
    if wants_cluster(service.loop.settings, workers, scheduler):
        from ....stream._cluster import restore_on

        cluster = service.cleanup.enter_context(open_cluster(workers, scheduler))
        service.loop.make_engine = partial(restore_on, cluster)
