"""A detached house as EnergyPlus input: a living zone under an attic, on a slab."""

import numpy as np

from benchmarks.referee.equipment import heat_pump, thermostat
from benchmarks.referee.regions import Stock

# name: thickness m, conductivity W/m·K, density kg/m³, specific heat J/kg·K
MATERIALS = {
    "gypsum": (0.0127, 0.16, 800, 840),
    "brick": (0.09, 0.8, 1800, 840),
    "block": (0.2, 0.9, 1400, 880),
    "siding": (0.015, 0.12, 530, 1200),
    "slab": (0.1, 1.3, 2240, 840),
    "soil": (0.5, 0.6, 1500, 900),
    "furniture": (0.05, 0.12, 640, 1200),
}


def house(name: str, seed: list[int], stock: Stock, column: int, x: float) -> dict:
    """One house's objects, by kind. Its three schedules are columns of schedules.csv, from `column` on."""
    rng = np.random.default_rng(seed)
    area = float(np.clip(165 * rng.lognormal(0, 0.3), 70, 380))
    long = (area * rng.uniform(1.1, 1.8)) ** 0.5
    wide, high = area / long, 2.6
    wall_r = stock.insulation * rng.choice([0.7, 1.5, 2.2, 3.0])
    ceiling_r = stock.insulation * rng.choice([2.3, 3.5, 5.3, 6.7])
    window_u, window_g = [(5.0, 0.7), (2.8, 0.55), (1.9, 0.3)][rng.integers(3)]
    glazed, leak = rng.uniform(0.1, 0.2), rng.uniform(2.5, 7) * area / stock.insulation
    wall = 2 * (long + wide) * high
    ua = (
        wall * ((1 - glazed) / (wall_r + 0.5) + glazed * window_u)
        + area / ceiling_r
        + 0.12 * leak
        + 0.3 * area
    )
    cooling_w = rng.uniform(1.15, 1.8) * (15 * ua + 130 * wall * glazed * window_g + 1200)
    zone, attic = f"{name} living", f"{name} attic"

    def n(part):
        return f"{name} {part}"

    def surface(construction, of, azimuth, tilt, at, **more):
        start = dict(zip((f"starting_{k}_coordinate" for k in "xyz"), at, strict=True))
        return dict(
            construction_name=construction,
            zone_name=of,
            azimuth_angle=azimuth,
            tilt_angle=tilt,
            **start,
            **more,
        )

    def layers(*names):
        return dict(zip(["outside_layer", "layer_2", "layer_3", "layer_4"], names, strict=False))

    sides = [
        (180, (0, 0, 0), long),
        (90, (long, 0, 0), wide),
        (0, (long, wide, 0), long),
        (270, (0, wide, 0), wide),
    ]
    masonry, carpeted, turn = rng.random() < stock.masonry, rng.random() < stock.carpeted, rng.uniform(0, 360)
    cladding = rng.choice(["siding", "brick"])
    flat = {"length": long, "width": wide}
    shell = {
        "Zone": {
            z: {
                "x_origin": x,
                "direction_of_relative_north": turn,
                "volume": area * h,
                "ceiling_height": h,
                "floor_area": area,
            }
            for z, h in ((zone, high), (attic, 1.0))
        },
        "Material:NoMass": {
            n(k): {"roughness": "Rough", "thermal_resistance": r}
            for k, r in (("wall r", wall_r), ("ceiling r", ceiling_r), ("cover", 0.35 if carpeted else 0.03))
        },
        "WindowMaterial:SimpleGlazingSystem": {
            n("glass"): {"u_factor": window_u, "solar_heat_gain_coefficient": 0.7 * window_g}
        },
        "Construction": {
            n("wall"): layers("siding", n("wall r"), "block", "gypsum")
            if masonry
            else layers(cladding, n("wall r"), "gypsum"),
            n("ceiling"): layers(n("ceiling r"), "gypsum"),
            n("attic floor"): layers("gypsum", n("ceiling r")),
            n("floor"): layers("soil", "slab", n("cover")),
            n("window"): layers(n("glass")),
        },
        "Wall:Exterior": {
            n(f"wall {a}"): surface(n("wall"), zone, a, 90, at, length=size, height=high)
            for a, at, size in sides
        },
        "Window": {
            n(f"window {a}"): {
                "construction_name": n("window"),
                "building_surface_name": n(f"wall {a}"),
                "starting_x_coordinate": 0.3,
                "starting_z_coordinate": 0.8,
                "length": size * glazed * high / 1.4,
                "height": 1.4,
            }
            for a, _, size in sides
        },
        "Floor:GroundContact": {n("slab"): surface(n("floor"), zone, 180, 180, (0, wide, 0), **flat)},
        "Ceiling:Interzone": {
            n("below"): surface(
                n("ceiling"), zone, 180, 0, (0, 0, high), outside_boundary_condition_object=n("above"), **flat
            )
        },
        "Floor:Interzone": {
            n("above"): surface(
                n("attic floor"),
                attic,
                180,
                180,
                (0, wide, high),
                outside_boundary_condition_object=n("below"),
                **flat,
            )
        },
        "Roof": {n("roof"): surface("roof", attic, 180, 0, (0, 0, high + 1), **flat)},
        "InternalMass": {
            n(k): {"construction_name": k, "zone_or_zonelist_name": zone, "surface_area": area * share}
            for k, share in (("partition", rng.uniform(0.8, 1.6)), ("contents", rng.uniform(0.25, 0.7)))
        },
        "ZoneCapacitanceMultiplier:ResearchSpecial": {
            n("air"): {
                "zone_or_zonelist_name": zone,
                "temperature_capacity_multiplier": stock.air * rng.lognormal(0, 0.3),
                "humidity_capacity_multiplier": 15,
            }
        },
        "ZoneInfiltration:EffectiveLeakageArea": {
            f"{z} leak": {
                "zone_or_space_name": z,
                "schedule_name": "one",
                "effective_air_leakage_area": cm2,
                "stack_coefficient": 0.000145,
                "wind_coefficient": 0.000104,
            }
            for z, cm2 in ((zone, leak), (attic, 25 * area))
        },
    }
    strips_w = 1 + stock.strips * stock.design_heat_k * ua
    return shell | thermostat(name, zone, column) | heat_pump(name, rng, cooling_w, strips_w)
