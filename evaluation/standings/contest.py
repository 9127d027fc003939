"""Every architecture's EE under one set of figures, on known channels and from pilots."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from classical.caching import solve_cached
from classical.sounding.clustering import Site
from classical.sounding.listening import Pilots
from classical.sounding.probes import by_phase_shifters, fixed_probes, sweep_probes
from evaluation.imperfections import on_the_truth
from evaluation.methods import built_in
from evaluation.pilots.arena import Priors
from evaluation.sizes import sizing_channels
from evaluation.standings.amplified import Entry
from evaluation.standings.hardware import Figures
from evaluation.study import Setting, Study
from milac import Board, Design, Problem, System, Uplink, net_ee
from milac.architectures import BUILT_IN, Hybrid
from milac.circuit.layout import layout_of
from milac.circuit.parts import checked_part
from milac.pilots import USUAL_BLOCK
from unfold.sounding.probing import Tuned
from unfold.sounding.sites import site_of

CONTENDERS = ("milac", "digital", "hybrid-sc", "hybrid-fc")
SLOTS, VALIDATION_CHANNELS = (2, 4, 8, 16), 100
SIZING_CHANNELS = 16  # fewer than elsewhere, as the map sizes over a hundred transmitters
_crossbar = cache(Board.crossbar)  # one object for each, as it is a part of the results' keys


@dataclass
class Contest:
    """On the draws of `setting`. What a contender ignores of the figures costs no second solve."""

    study: Study
    setting: Setting
    _found: dict[Any, Any] = field(default_factory=dict)
    _peaks_dbm: dict[Entry, float] = field(default_factory=dict)

    @cached_property
    def H(self) -> np.ndarray:
        return self.study.draw(self.setting)

    @cached_property
    def priors(self) -> Priors:
        source, system = self.setting.source, self.setting.system
        return Priors(site_of(source, system, False), system, self.setting.channels.array_rows)

    def _is_real(self, figures: Figures) -> bool:
        return bool(self.setting.evaluation.amplifier) and not figures.is_linear

    def _system(self, name: str, figures: Figures) -> System:
        return BUILT_IN[name].relevant(figures.system(self.setting.system))

    def _entry(self, name: str, figures: Figures) -> Entry:
        evaluation, system = self.setting.evaluation, self._system(name, figures)
        amplifier, part = evaluation.chosen_amplifier(), figures.part if name == "milac" else None
        assert amplifier
        if name == "milac":
            amplifier = replace(amplifier, isolator_db=figures.isolator_db)
        if name == "digital" or figures.all_switch_off:
            system = replace(system, sleep_share=0.0)
        board = self._board(name, figures)
        return Entry(name, system, part, amplifier, board, evaluation.checkpoint)

    def _board(self, name: str, figures: Figures) -> Board | None:
        if name != "milac" or not figures.pitch_mm:
            return None
        return _crossbar(*self.H.shape[-2:], figures.pitch_mm)

    def prepare(self, cells: Iterable[Figures], from_pilots: bool = False) -> None:
        """Solve all that has real amplifiers, side by side on the workers."""
        wanted = {
            self._entry(name, figures): (name, figures)
            for figures in filter(self._is_real, cells)
            for name in CONTENDERS
        }
        workers = self.study.workers
        if unsized := [entry for entry in wanted if entry not in self._peaks_dbm]:
            training = sizing_channels(self.setting.source, SIZING_CHANNELS)
            found = workers.map([entry.sizing(training) for entry in unsized], "sizing amplifiers")
            self._peaks_dbm |= zip(
                unsized, (float(each["peak_dbm"]) for each in found), strict=True
            )
        tasks = {
            (entry, from_pilots): entry.sized(self._peaks_dbm[entry]).scoring(seen, self.H, slots)
            for entry, cell in wanted.items()
            if (entry, from_pilots) not in self._found
            for seen, slots in [self._seen(*cell, from_pilots)]
        }
        found = workers.map([*tasks.values()], "designing") if tasks else []
        self._found |= zip(tasks, (each["ee"] for each in found), strict=True)

    def peak_dbm(self, name: str, figures: Figures) -> float | None:
        """The size that was chosen for its amplifiers, if they are real."""
        return self._peaks_dbm[self._entry(name, figures)] if self._is_real(figures) else None

    def ee(self, name: str, figures: Figures, from_pilots: bool = False) -> np.ndarray:
        """[samples] bit/J. From pilots, it is net of their overhead in the usual block."""
        if self._is_real(figures):
            self.prepare([figures], from_pilots)
            return np.asarray(self._found[self._entry(name, figures), from_pilots])
        system, part = self._system(name, figures), figures.part if name == "milac" else None
        passed = 10 ** (-figures.isolator_db / 20) if name == "milac" else 1.0
        key = name, system, part, self._board(name, figures), passed, from_pilots
        if key not in self._found:
            seen, slots = self._seen(name, figures, from_pilots)
            design = self._designed(name, passed * seen, system, figures)
            real = on_the_truth(design, passed * self.H, system)
            self._found[key] = net_ee(real, system, slots, USUAL_BLOCK)
        return np.asarray(self._found[key])

    def _seen(self, name: str, figures: Figures, from_pilots: bool) -> tuple[np.ndarray, int]:
        system = self._system(name, figures)
        return self._sounded(name, system, figures) if from_pilots else (self.H, 0)

    def _designed(self, name: str, H: np.ndarray, system: System, figures: Figures) -> Design:
        if name == "milac":
            model, part = self.study.model, figures.part
            if board := self._board(name, figures):
                return model.solve(Problem(H, system, parts=part, board=board))
            return model.tune(H, system, part) if part else model.solve(H, system)
        return solve_cached([self._methods[name].request(H, system)], self.study.workers, name)[0]

    @cached_property
    def _methods(self) -> dict[str, Any]:
        return built_in(self.study.model)

    def _sounded(self, name: str, system: System, figures: Figures) -> tuple[np.ndarray, int]:
        """The estimate and its slots, which are those that serve validation users best."""
        ohms = figures.part_ohms if name == "milac" else None
        if (key := (name, system.shifter_loss_db, ohms)) not in self._found:
            plain, source = self.setting.system, self.setting.source
            H = source.draw(VALIDATION_CHANNELS, "validation")

            def worth(probes: Tensor) -> float:
                design = self.study.model.solve(self._estimate(H, probes), plain)
                return float(
                    net_ee(on_the_truth(design, H, plain), plain, len(probes), USUAL_BLOCK).mean()
                )

            probes = max(self._probes(name, system, figures), key=worth)
            self._found[key] = self._estimate(self.H, probes), len(probes)
        found: tuple[np.ndarray, int] = self._found[key]
        return found

    def _estimate(self, H: np.ndarray, probes: Tensor) -> np.ndarray:
        system, seed = self.setting.system, self.setting.evaluation.seed
        hear, joined = Uplink(H, system, seed), probes.transpose(0, 1).flatten(1)
        heard = np.concatenate([hear(each[None]) for each in probes], -1)
        pilots = Pilots(joined[None, None], joined.new_tensor(heard[:, None]), system.pilot_noise)
        return self.priors.mixture.estimate(pilots)[:, 0].numpy().astype(complex)

    @torch.no_grad()
    def _probes(self, name: str, system: System, figures: Figures) -> list[Tensor]:
        """Candidates [slots, N, chains], as the contender's own hardware makes them."""
        (users, antennas), site = self.H.shape[-2:], self.priors.site
        if name == "digital":
            return [sweep_probes(antennas, antennas)]
        if name == "milac" and figures.part:
            return [self._of_real_parts(site, figures, slots) for slots in SLOTS]
        ideal = [dict(fixed_probes(site, users, slots))["site^0.25"] for slots in SLOTS]
        if not isinstance(hybrid := BUILT_IN[name], Hybrid):
            return ideal
        wiring = torch.tensor(hybrid.wiring(antennas, users))
        loss = hybrid.path_loss(system, users) if system.shifter_loss_db else None
        return [by_phase_shifters(each, wiring, loss) for each in ideal]

    def _of_real_parts(self, site: Site, figures: Figures, slots: int) -> Tensor:
        carrier_hz = self.setting.system.carrier_hz
        part, layout = checked_part(figures.part, carrier_hz), layout_of("star", *self.H.shape[-2:])
        probing = Tuned(slots, layout, part, np.array([carrier_hz]))
        probing.fit(site)
        return torch.cat([probing(site.D, slot, False, None)[0] for slot in range(slots)])
