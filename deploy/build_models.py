"""Rebuilds the shipped models from the reference data.

python -m deploy.build_models ../shared/data [--only forecast]
"""

import argparse
from collections.abc import Callable
from pathlib import Path

from deploy.generic_capacity import capacity_parts
from edge.fleet.data_folder import read_collection, read_data_folder
from models.bundle import DEFAULT_MODEL, SHIPPED, Part, load_model, save_model, shipped_models
from models.training.fleet.life_network import teach_life_network
from models.training.fleet.parts import TAUGHT_NETWORK
from models.training.generic import train_generic_parts

SEED = 0


def network_and_forecast_parts(data: Path, seed: int) -> dict[str, Part]:
    TAUGHT_NETWORK.write_bytes(teach_life_network(seed))
    return forecast_parts(data, seed)


def forecast_parts(data: Path, seed: int) -> dict[str, Part]:
    paper_curves = [cell.curve for cell in read_data_folder(data)]
    return train_generic_parts(read_collection(data).curves, paper_curves, seed)


RECIPES: dict[str, Callable[[Path, int], dict[str, Part]]] = {
    "network": network_and_forecast_parts,
    "forecast": forecast_parts,
    "capacity": capacity_parts,
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Rebuild the shipped models.")
    parser.add_argument("data", type=Path, help="the folder that holds capacity/ and telemetry/")
    parser.add_argument(
        "--only", action="append", choices=RECIPES, help="rebuild these parts, and keep the rest"
    )
    args = parser.parse_args()

    keeps = args.only and DEFAULT_MODEL in shipped_models()
    parts = dict(load_model(DEFAULT_MODEL).parts) if keeps else {}
    for name in args.only or RECIPES:
        parts |= RECIPES[name](args.data, SEED)
    folder = SHIPPED / DEFAULT_MODEL
    for stale in folder.glob("*.tflite"):
        stale.unlink()
    save_model(parts, folder)
    size_kb = sum(path.stat().st_size for path in folder.iterdir()) / 1000
    print(f"{folder}: {', '.join(sorted(parts))}; {size_kb:.0f} kB")


if __name__ == "__main__":
    main()
