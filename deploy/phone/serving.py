"""Starts the server, and keeps its model and its phones up to date."""

import asyncio
import os
import secrets
import shlex
import ssl
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from aiohttp import web

from ...core.console import note, warn
from ...core.errors import RigError
from ...firmware_bridge.phone import ReversedPort
from ...ingest.options import DataOptions
from ...train.recipe import DEFAULT_RECIPE
from ..folder.claim import default_folder
from ..folder.project import Project
from ..folder.run_folder import RunFolder
from . import lan
from .options import PhoneOptions
from .site import Site
from .takes import TakesFolder
from .watching import WatchedModel

POLL_SECONDS = 0.5
POLLS_PER_ADB = 4


def serve_phone(
    folder: Path | None = None, options: PhoneOptions | None = None, stop: threading.Event | None = None
) -> None:
    """Until it is interrupted, or `stop` is set. The address is printed on standard output."""
    options, stop = options or PhoneOptions(), stop or threading.Event()
    site = site_for(folder, options)
    with ExitStack() as stack:
        port = stack.enter_context(_on_lan(site, options) if options.lan else _on_loopback(site, options))
        if not (has_model := bool(site.model.offer.wasm)):
            note(f"{site.model.run.path} has no model yet, so the app only records until it has one.")
        note(f"Takes land in {options.out}. To train {'a model in place of this one' if has_model else 'on them'}:")
        note(f"  {site.command}")
        note("Ctrl-C stops.")
        phones = stack.enter_context(closing(ReversedPort(port, options.serial)))
        said: list[str] = []
        polls = 0
        while not stop.is_set():
            site.model.refresh()
            if not (options.no_adb or options.lan) and polls % POLLS_PER_ADB == 0:
                said = _tell_news(phones, said)
            polls += 1
            stop.wait(POLL_SECONDS)


def site_for(folder: Path | None, options: PhoneOptions) -> Site:
    """Without a folder, it watches the one that `gaitway deploy` makes of the takes."""
    out = Path(options.out)
    project = Project(DataOptions(data=str(out)))
    folder = Path(folder or default_folder(project, f"{out.stem}-{DEFAULT_RECIPE}"))
    words = ["gaitway", "deploy", "--data", str(out), "--spare-classes", "2", "--out", str(folder)]
    replaces_other = RunFolder(folder).model_file and not project.owns(RunFolder(folder))
    command = shlex.join(words + ["--overwrite"] * bool(replaces_other))
    token = secrets.token_urlsafe(16) if options.lan else None
    return Site(WatchedModel(folder), TakesFolder(out), command, token)


@contextmanager
def listening(site: Site, hosts: Sequence[str], port: int, tls: ssl.SSLContext | None = None) -> Iterator[int]:
    """Yields the port. The server has a thread of its own, so it answers while a model is built."""
    loop, runner = asyncio.new_event_loop(), web.AppRunner(site.application(), access_log=None, shutdown_timeout=2)
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield asyncio.run_coroutine_threadsafe(_start(runner, hosts, port, tls), loop).result()
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def _start(runner: web.AppRunner, hosts: Sequence[str], port: int, tls: ssl.SSLContext | None) -> int:
    await runner.setup()
    for host in hosts:
        try:
            await web.TCPSite(runner, host, port, ssl_context=tls).start()
        except OSError as error:
            cause = os.strerror(error.errno or 0)
            raise RigError(f"Cannot listen on {host}:{port}: {cause}. Choose another --port.") from error
        port = runner.addresses[0][1]
    return port


@contextmanager
def _on_loopback(site: Site, options: PhoneOptions) -> Iterator[int]:
    with listening(site, [lan.LOOPBACK], options.port) as port:
        print(f"The app is at http://localhost:{port}/", flush=True)
        yield port


@contextmanager
def _on_lan(site: Site, options: PhoneOptions) -> Iterator[int]:
    address = lan.pick_address(options.address)
    tls, fingerprint = lan.tls_for(address)
    with listening(site, list(dict.fromkeys([address, lan.LOOPBACK])), options.port, tls) as port:
        lan.print_code(url := f"https://{address}:{port}{site.root}")
        print(f"The app is at {url}", flush=True)
        note("Scan the code with a phone in the same network. Whoever has this address can use the app.")
        note(f"The browser warns of the certificate, which this computer made. Its SHA-256 is {fingerprint}")
        if not options.address and address == lan.LOOPBACK:
            warn(["This computer is in no network, so no phone can reach it. Join one, and start again."])
        elif not options.address and (others := [a for a in lan.own_addresses() if a not in (address, lan.LOOPBACK)]):
            note(f"If the phone cannot connect, give --address with one of: {', '.join(others)}")
        yield port


def _tell_news(phones: ReversedPort, said: list[str]) -> list[str]:
    try:
        sentences = phones.refresh()
    except RigError as error:
        sentences = [str(error), "--lan reaches a phone without adb."]
    for sentence in sentences:
        if sentence not in said:
            note(sentence)
    return sentences
