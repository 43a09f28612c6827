"""`fadewatch deploy`: signs a model, and sends it to the gateways that name its public key."""

import argparse
import time
from pathlib import Path

from edge.cli.flags.broker import add_broker_flags, broker_from
from edge.errors import UsageError
from edge.mqtt.topics import Topics
from edge.text import one_line
from models.bundle import DEFAULT_MODEL, Model, load_model, model_files

EXAMPLE = """\
fadewatch deploy --make-key --key fleet.key
fadewatch deploy my-fleet --key fleet.key --host broker.local"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", nargs="?", metavar="MODEL", help=f"its folder; or {DEFAULT_MODEL}, to go back")
    add(
        "--key",
        type=Path,
        default=Path("fleet.key"),
        metavar="FILE",
        help="the private key that signs (default: %(default)s)",
    )
    add("--make-key", action="store_true", help="make that key, and print the gateways' setting")
    add("--force", action="store_true", help=f"send a model that is worse than {DEFAULT_MODEL}")
    add_broker_flags(parser)


def run(args: argparse.Namespace) -> int:
    from edge.fleet import signed_model
    from edge.mqtt.retained import publish_retained

    if args.make_key == bool(args.model):
        raise UsageError("name a model to send, or give --make-key, but not both")
    if args.make_key:
        key = signed_model.make_key(args.key)
        print(one_line(f"Wrote {args.key}: keep it secret."))
        print("Put this line at the top of each gateway's settings:")
        print(f'model_key = "{signed_model.public_key_text(key)}"')
        return 0

    model, mqtt = load_model(args.model), broker_from(args)
    if not args.key.exists():
        raise UsageError(f"there is no key {args.key}: name yours with --key, or use --make-key")
    key = signed_model.read_key(args.key)
    archive = signed_model.pack(model_files(model.parts))
    _compare(model, args.force)
    version = time.time_ns() // 1_000_000
    announcement = signed_model.announce(model.name, version, archive, key)
    # A model that every gateway would refuse must not displace the one on the broker.
    public_key = signed_model.public_key_text(key)
    signed_model.unpack(signed_model.verify(announcement, public_key), archive)
    topics = Topics(mqtt.topic_prefix, "")
    publish_retained(mqtt, {topics.model_archive: archive, topics.model: announcement})
    print(one_line(f"Sent {model.name}, version {version}, {len(archive) / 1000:,.0f} kB."))
    print(
        f'It is for gateways with model_key = "{public_key}"; `fadewatch watch` shows who has it.'
    )
    return 0


def _compare(model: Model, force: bool) -> None:
    from models.training.fleet.validation import cross_validation_lines, is_worse_than_generic

    if model.name != DEFAULT_MODEL:
        print("\n".join(cross_validation_lines(model)))
    if is_worse_than_generic(model) and not force:
        raise UsageError(f"its error is above {DEFAULT_MODEL}'s: to send it anyway, give --force")
