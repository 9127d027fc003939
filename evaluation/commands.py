"""The subcommands of evaluate.py."""

from evaluation.settings import (
    CLAIM_SETTINGS,
    LINK_SETTINGS,
    MOTION_SETTINGS,
    PROOF_SETTINGS,
    SCHEDULE_SETTINGS,
)
from milac.amplifiers.settings import AMPLIFIER_SETTINGS
from milac.circuit.settings import BOARD_SETTINGS
from milac.support.subcommands import Subcommand, Subcommands

_ERRORS = ("estimation_error_db", "admittance_bits", "admittance_banks", "part_tolerance")
_DEMANDS = ("min_rates", "priorities", "demands", "presence")
_PILOTS = ("pilot_dbm", "pilot_samples")
_EACH = {
    "compare": Subcommand(
        "Compare methods and trained models on EE, SE and time.",
        "compare --checkpoint ours=runs/a --checkpoint runs/b --out runs/compared",
        ("reference", *PROOF_SETTINGS, *_DEMANDS, "sleep_share", "parts", "problem", "band"),
    ),
    "amplifier": Subcommand(
        "Compare methods behind real amplifiers, each architecture at its best size.",
        "amplifier class-b --methods unfolded,unaware,digital --samples 20 --out runs/class-b",
        (*AMPLIFIER_SETTINGS, "min_rates", "parts", "band"),
        argument="amplifier",
        helps={
            "methods": "from unfolded, untrained, tuned, classical, unaware and rescaled (these "
            "by default), digital, hybrid-fc, hybrid-sc and digital-milac"
        },
    ),
    "cells": Subcommand(
        "Compare ways to coordinate several cells.",
        "cells 3 --gain physical --samples 20 --out runs/cells",
        ("cells", "rounds", "min_rates", "priorities", "amplifier", "peak_dbm"),
        argument="cells",
        helps={
            "methods": "from unfolded, untrained, tuned, classical, alone, selfish, price, wmmse "
            "and digital (default: all that take the other flags; with --amplifier, digital only "
            "for a given --peak-dbm)"
        },
    ),
    "sweep": Subcommand(
        "Plot EE and SE against any setting.",
        "sweep power_dbm=0:10:40 --methods unfolded,digital --out runs/power",
        ("sweep", *_DEMANDS, *_ERRORS),
        argument="sweep",
    ),
    "paper": Subcommand(
        "Reproduce all results of the paper, beside its published values.",
        "paper --out runs/paper",
        ("paper", "frontier_samples"),
        {"paper": True},
    ),
    "frontier": Subcommand(
        "Trace the SE-EE boundary, by SCA and by the unfolded solver.",
        "frontier --frontier-samples 4 --out runs/frontier",
        ("frontier", "frontier_samples", *_DEMANDS),
        {"frontier": True},
    ),
    "target": Subcommand(
        "Find the highest EE at a given sum rate.",
        "target 10 --methods unfolded,digital --out runs/target",
        ("target_se", *_DEMANDS),
        argument="target_se",
    ),
    "band-claims": Subcommand(
        "Score narrowband designs over an OFDM band.",
        "band-claims 16 --samples 20 --out runs/band",
        ("band_claims", "band", *CLAIM_SETTINGS),
        {"band_claims": True},
        "band",
    ),
    "schedule": Subcommand(
        "Serve pools of users under proportional-fair scheduling.",
        "schedule --slots 100 --methods unfolded --out runs/schedule",
        ("schedule", *SCHEDULE_SETTINGS, "min_rates"),
        {"schedule": True},
        helps={"slots": "time slots that are scheduled (default: 200)"},
    ),
    "pilots": Subcommand(
        "Estimate the channels from pilots, and design on the estimates.",
        "pilots --pilot-slots 1,2 --methods unfolded,omp --out runs/pilots",
        ("pilot_slots", "slots", "sounder", *_PILOTS, *_DEMANDS),
        {"pilot_slots": "1,2,4"},
        helps={
            "pilot_slots": "numbers of pilot slots to compare (default: 1,2,4)",
            "slots": "the same for this number, and the powers of two below it",
            "methods": "from unfolded, untrained, tuned, gmm, sbl, omp, the last three with "
            "+probes (the learned probes), sweep, digital, hybrid-sc and hybrid-fc (default: all)",
        },
    ),
    "motion": Subcommand(
        "Move the users, and compare cold starts, warm starts and no update.",
        "motion 3,30,120 --methods unfolded --out runs/motion",
        ("speeds_kmh", *MOTION_SETTINGS, "min_rates"),
        argument="speeds_kmh",
    ),
    "hardware-map": Subcommand(
        "Map which architecture has the highest EE, over hardware parameters.",
        "hardware-map --samples 50 --out runs/map",
        ("hardware_map", "map_parts", "amplifier", *_PILOTS),
        {"hardware_map": True},
    ),
    "link": Subcommand(
        "Check the model against a simulated link with real quantisers and amplifiers.",
        "link --link-bits 1,2,4 --methods unfolded --out runs/link",
        (*LINK_SETTINGS, "amplifier"),
        {"link": True},
    ),
    "circuit": Subcommand(
        "Export the designs as components, Touchstone files and SPICE netlists.",
        "circuit --parts varactor --methods unfolded --samples 4 --out runs/circuit",
        ("export_circuit", "circuit_samples", "parts", "wiring", "board", "topology", "carrier_hz"),
        {"export_circuit": True},
    ),
}
COMMON = (
    *("out", "config", "checkpoint", "methods", "samples", "seed", "scenario", "channel_model"),
    *("channels", "users", "antennas", "gain", "power_dbm", "dac_bits", "workers"),
)
SHARED = (
    *("reference", *PROOF_SETTINGS, *_DEMANDS, *_ERRORS, *_PILOTS, "sleep_share", "problem"),
    *("band", "parts", "wiring", "topology", "carrier_hz", *AMPLIFIER_SETTINGS),
    *(*BOARD_SETTINGS, "part_table", "cells", "rounds"),
)
SUBCOMMANDS = Subcommands(_EACH, COMMON, SHARED)
