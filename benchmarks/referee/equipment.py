"""A house's thermostat, its gains, and a single-speed heat pump with resistance strips."""

import numpy as np

# Single-speed residential equipment, from NREL/TP-5500-56354 as EnergyPlus ships it.
CURVES = {
    "cool_cap": (1.5509, -0.07505, 0.0031, 0.0024, -0.00005, -0.00043),
    "cool_eir": (-0.30428, 0.11805, -0.00342, -0.00626, 0.0007, -0.00047),
    "heat_cap": (0.876825, -0.002955, -0.000058, 0.025335, 0.000196, -0.000043),
    "heat_eir": (0.704658, 0.008767, 0.000625, -0.009037, 0.000738, -0.001025),
}


def thermostat(name: str, zone: str, column: int) -> dict:
    def n(part):
        return f"{name} {part}"

    return {
        "Schedule:File": {
            n(k): {"file_name": "schedules.csv", "column_number": column + i, "rows_to_skip_at_top": 0}
            for i, k in enumerate(("gains", "heat", "cool"))
        },
        "OtherEquipment": {
            n("people and appliances"): {
                "zone_or_zonelist_or_space_or_spacelist_name": zone,
                "schedule_name": n("gains"),
                "design_level": 1000,
                "fraction_latent": 0.12,
                "fraction_radiant": 0.4,
            }
        },
        "ThermostatSetpoint:DualSetpoint": {
            n("setpoints"): {
                "heating_setpoint_temperature_schedule_name": n("heat"),
                "cooling_setpoint_temperature_schedule_name": n("cool"),
            }
        },
        "ZoneControl:Thermostat": {
            n("thermostat"): {
                "zone_or_zonelist_name": zone,
                "control_type_schedule_name": "dual",
                "control_1_object_type": "ThermostatSetpoint:DualSetpoint",
                "control_1_name": n("setpoints"),
            }
        },
        "ZoneHVAC:EquipmentConnections": {
            n("links"): {
                "zone_name": zone,
                "zone_conditioning_equipment_list_name": n("list"),
                "zone_air_inlet_node_or_nodelist_name": n("supply"),
                "zone_air_exhaust_node_or_nodelist_name": n("return"),
                "zone_air_node_name": n("room"),
            }
        },
        "ZoneHVAC:EquipmentList": {
            n("list"): {
                "equipment": [
                    {
                        "zone_equipment_object_type": "ZoneHVAC:PackagedTerminalHeatPump",
                        "zone_equipment_name": n("hp"),
                        "zone_equipment_cooling_sequence": 1,
                        "zone_equipment_heating_or_no_load_sequence": 1,
                    }
                ]
            }
        },
    }


def heat_pump(name: str, rng: np.random.Generator, cooling_w: float, strips_w: float) -> dict:
    """The strips run only at or below 5 °C, and only for what the compressor cannot supply."""
    flow = cooling_w * 5.2e-5

    def n(part):
        return f"{name} {part}"

    def nodes(inlet, outlet):
        return {"air_inlet_node_name": n(inlet), "air_outlet_node_name": n(outlet)}

    return {
        "ZoneHVAC:PackagedTerminalHeatPump": {
            n("hp"): dict(
                **nodes("return", "supply"),
                cooling_supply_air_flow_rate=flow,
                heating_supply_air_flow_rate=flow,
                no_load_supply_air_flow_rate=0,
                cooling_outdoor_air_flow_rate=0,
                heating_outdoor_air_flow_rate=0,
                no_load_outdoor_air_flow_rate=0,
                supply_air_fan_object_type="Fan:OnOff",
                supply_air_fan_name=n("fan"),
                fan_placement="DrawThrough",
                cooling_coil_object_type="Coil:Cooling:DX:SingleSpeed",
                cooling_coil_name=n("cooler"),
                heating_coil_object_type="Coil:Heating:DX:SingleSpeed",
                heating_coil_name=n("heater"),
                supplemental_heating_coil_object_type="Coil:Heating:Electric",
                supplemental_heating_coil_name=n("strips"),
                maximum_supply_air_temperature_from_supplemental_heater=60,
                maximum_outdoor_dry_bulb_temperature_for_supplemental_heater_operation=5,
            )
        },
        "Coil:Cooling:DX:SingleSpeed": {
            n("cooler"): dict(
                **nodes("return", "cooled"),
                gross_rated_total_cooling_capacity=cooling_w,
                gross_rated_sensible_heat_ratio=0.74,
                gross_rated_cooling_cop=rng.uniform(3.0, 4.3),
                rated_air_flow_rate=flow,
                total_cooling_capacity_function_of_temperature_curve_name="cool_cap",
                total_cooling_capacity_function_of_flow_fraction_curve_name="flat",
                energy_input_ratio_function_of_temperature_curve_name="cool_eir",
                energy_input_ratio_function_of_flow_fraction_curve_name="flat",
                part_load_fraction_correlation_curve_name="cycling",
            )
        },
        "Coil:Heating:DX:SingleSpeed": {
            n("heater"): dict(
                **nodes("cooled", "heated"),
                gross_rated_heating_capacity=cooling_w,
                gross_rated_heating_cop=rng.uniform(3.1, 4.0),
                rated_air_flow_rate=flow,
                heating_capacity_function_of_temperature_curve_name="heat_cap",
                heating_capacity_function_of_flow_fraction_curve_name="flat",
                energy_input_ratio_function_of_temperature_curve_name="heat_eir",
                energy_input_ratio_function_of_flow_fraction_curve_name="flat",
                part_load_fraction_correlation_curve_name="cycling",
                minimum_outdoor_dry_bulb_temperature_for_compressor_operation=-25,
                defrost_strategy="Resistive",
                defrost_control="OnDemand",
                resistive_defrost_heater_capacity=1500,
            )
        },
        "Fan:OnOff": {
            n("fan"): dict(
                **nodes("heated", "blown"),
                fan_total_efficiency=0.4,
                pressure_rise=300,
                maximum_flow_rate=flow,
            )
        },
        "Coil:Heating:Electric": {n("strips"): dict(**nodes("blown", "supply"), nominal_capacity=strips_w)},
    }
