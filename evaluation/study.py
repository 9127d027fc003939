"""Running methods on the same channels, for one setting or many."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from classical.caching import Request, solve_cached
from classical.convex.proof import certified
from classical.networks.discrete import at_resolution
from data import ChannelSettings, ChannelSource, coupling_of, open_channels, with_carrier
from data.sampling import Split
from data.settings import check_entries
from data.source import DEFAULT_SAMPLES
from evaluation import imperfections, real_parts
from evaluation.demands import Asked, asked_of, ceiling_notice, present_of
from evaluation.layers import borrowing_notice
from evaluation.methods import Method, grouped
from evaluation.refereeing import refereed
from evaluation.report.page import Report
from evaluation.settings import WITH_ANY_PROBLEM, EvaluationSettings
from milac import Design, Problem, System
from milac.circuit.lossy import band_edges
from milac.circuit.ratings import rating_notice
from milac.circuit.settings import PartSettings
from milac.demands import without_absent
from milac.power import hybrid_chains
from milac.support.command import refuse_changed, say
from milac.support.options import kinds
from milac.support.overrides import with_fields
from milac.support.workers import Workers
from unfold.network import UnfoldedSolver
from unfold.provenance import may_have_seen

CALIBRATION_CHANNELS = 32


class Setting(NamedTuple):
    """All that a sweep can change."""

    channels: ChannelSettings
    system: System
    evaluation: EvaluationSettings
    parts: PartSettings = PartSettings()
    follows_carrier: bool = False  # whether the system's carrier came from the scenario
    peaks_dbm: tuple[tuple[str, float], ...] = ()  # by architecture, of amplifiers without a size

    @property
    def groups(self) -> tuple[Any, ...]:
        return self.channels, self.system, self.evaluation, self.parts

    @property
    def has_parts(self) -> bool:
        return self.parts.parts != "ideal"

    @property
    def stating_flag(self) -> str | None:
        return "--cells" if self.channels.cells else self.evaluation.stating_flag(self.parts)

    @property
    def part_options(self) -> dict[str, Any]:
        return self.parts.options(self.source.users, self.source.antennas)

    @property
    def lacks_size(self) -> bool:
        return bool((amplifier := self.evaluation.chosen_amplifier()) and not amplifier.has_size)

    def at_carrier(self) -> "Setting":
        """At its scenario's carrier, unless one was given."""
        follows = self.follows_carrier or not self.system.is_carrier_given
        system = with_fields(self.system, carrier_hz=System.carrier_hz) if follows else self.system
        return self._replace(system=with_carrier(system, self.source), follows_carrier=follows)

    def changed(self, changes: Mapping[str, Any]) -> "Setting":
        groups: list[Any] = [*self[:2], self.evaluation.for_a_point(), self.parts]
        channels, system, evaluation, parts = (
            replace(group, **{n: v for n, v in changes.items() if n in kinds(type(group))})
            for group in groups
        )
        follows = self.follows_carrier and "carrier_hz" not in changes
        setting = Setting(channels, system, evaluation, parts, follows, self.peaks_dbm)
        is_elsewhere = changes.keys() & {"scenario", "channels", "channel_model"}
        needs_carrier = self.has_parts or self.channels.coupling
        return setting.at_carrier() if needs_carrier and is_elsewhere else setting

    def options(self, method: Method) -> dict[str, Any]:
        """The keywords for a tuner's parts, a problem's amplifier, and any method's coupling."""
        options = real_parts.tuning_options(self.parts, self.source) if method.is_tuner else {}
        if method.problem and (amplifier := self.evaluation.chosen_amplifier()):
            peak_dbm = dict(self.peaks_dbm).get(method.architecture)
            sized = amplifier if amplifier.has_size else replace(amplifier, peak_dbm=peak_dbm)
            options["amplifier"] = sized
        if self.channels.cells:
            options["cells"] = self.channels.cells
        S = None if method.is_unaware else self.coupling
        return options if S is None else options | {"coupling": S}

    @property
    def coupling(self) -> np.ndarray | None:
        return coupling_of(self.source, self.system)

    def check(self, methods: Sequence[Method] = ()) -> None:
        """Raise if no channel can be drawn, or if the chains, demands or a method do not fit."""
        self._check_cells()
        self.source.draw(1, "all")
        hybrid_chains(self.system, self.source.users, self.source.antennas)
        real_parts.check_combination(self.parts, self.evaluation)
        self._check_channels()
        if self.evaluation.chosen_amplifier():
            reason = "does not combine with --amplifier, which has an efficiency of its own"
            refuse_changed(self.system, ["pa_efficiency"], reason)
        if self.system.sleep_share is not None:
            self._check_sleep(methods)
        if self.coupling is not None:
            self._check_coupling()
        if self.has_parts:
            self._check_parts(methods)
        if self.evaluation.admittance_bits:
            self.refuse_band("--admittance-bits")
        for method in methods:
            if method.box:
                method.box.check_users(self.source.users)
            if not method.takes_band:
                self.refuse_band(f"the method {method.name}")
        for method in methods if self.evaluation.admittance_bits else ():
            method.check_admittances("--admittance-bits")
        asked = asked_of(self.source, self.evaluation, "all")
        for method in methods:
            method.check_demands(asked)
            if obstacle := self.obstacle_to(method):
                raise ValueError(
                    f"the method {method.name} does not combine with {obstacle}; leave it out"
                )

    def obstacle_to(self, method: Method) -> str | None:
        """The first of the keywords in `method.refuses` that this setting would give it."""
        if not method.refuses:
            return None
        given = asked_of(self.source, self.evaluation, "all") | self.options(method)
        return next((name for name in method.refuses if np.any(given.get(name, 0))), None)

    def _check_cells(self) -> None:
        evaluation, reason = self.evaluation, "does not combine with --cells"
        if not self.channels.cells:
            return refuse_changed(evaluation, ["rounds"], "applies only with --cells")
        others = [name for name in vars(evaluation) if name not in (*WITH_ANY_PROBLEM, "rounds")]
        refuse_changed(evaluation, others, reason)
        refuse_changed(self.parts, [*vars(self.parts)], reason)
        refuse_changed(self.system, ["topology", "sleep_share"], reason)
        if evaluation.reference not in ("best", "none"):
            raise ValueError(f"--reference {evaluation.reference} {reason}")

    def _check_channels(self) -> None:
        if self.channels.channel_model:
            advice = "does not apply to --channel-model, which has unit noise; set --path-gain-db"
            refuse_changed(self.system, ["noise_figure_db"], advice)
        if self.channels.channels and not self.evaluation.uses_pilots:
            advice = "applies to a file only where channels are estimated from pilots"
            refuse_changed(self.channels, ["array_rows"], advice)

    def _check_sleep(self, methods: Sequence[Method]) -> None:
        reason = "does not combine with --sleep-share"
        refuse_changed(self.evaluation, ["paper", "hardware_map", "speeds_kmh"], reason)
        if self.evaluation.reference == "proof":
            raise ValueError(f"--reference proof {reason}")
        for method in (method for method in methods if method.box):
            raise ValueError(f"the method {method.name} cannot choose its chains, and {reason}")

    def _check_coupling(self) -> None:
        advice = "is for isolated antennas: leave out --coupling"
        refuse_changed(self.evaluation, ["paper", "admittance_bits"], advice)
        if self.evaluation.reference == "proof":
            raise ValueError(f"--reference proof {advice}")

    def _check_parts(self, methods: Sequence[Method]) -> None:
        if methods and not any(method.is_tuner for method in methods):
            flag, last = ("--board", "classical") if self.parts.board else ("--parts", "tune")
            raise ValueError(f"{flag} needs unfolded, tuned, untrained or {last} among --methods")
        source, options = self.source, self.part_options
        Problem(source.draw(1, "all"), self.system, **options, coupling=self.coupling)
        if self.channels.band or self.evaluation.export_circuit:
            band_edges(self.system)
        samples, ports = self.evaluation.samples or DEFAULT_SAMPLES, source.users + source.antennas
        check_entries(samples * ports**2, "the capacitances of --samples channels")

    def refuse_band(self, what: str) -> None:
        if self.channels.band:
            raise ValueError(f"{what} is for one subcarrier, and does not combine with --band")

    @property
    def hardware(self) -> System:
        """The system, with the drive power that the admittance resolution asks for."""
        bits = self.evaluation.admittance_bits
        return at_resolution(self.system, bits) if bits else self.system

    @property
    def source(self) -> ChannelSource:
        band = System(
            bandwidth_hz=self.system.bandwidth_hz, noise_figure_db=self.system.noise_figure_db
        )
        return _source(self.channels, band)


_source = lru_cache(maxsize=2)(open_channels)


@dataclass
class Study:
    """One evaluation's shared parts."""

    setting: Setting
    model: UnfoldedSolver
    workers: Workers
    report: Report
    designs: dict[str, Design] = field(default_factory=dict)  # the race's, by method
    notices: set[str] = field(default_factory=set)  # that have been said
    others: list[Mapping[str, Any]] = field(default_factory=list)  # more provenance records
    known: dict[str, Method] = field(default_factory=dict)  # all that --methods can name
    compared: Sequence[Method] = ()  # the models of a repeated --checkpoint

    @property
    def split(self) -> Split:
        """The race's."""
        return self._split_of(self.setting)

    def _split_of(self, setting: Setting) -> Split:
        """Test users, so that no model meets its training data; a file that it never saw, whole."""
        asked = self.setting.evaluation  # estimators and the amplifiers' size train too
        is_held_out = (
            asked.uses_pilots
            or self.setting.lacks_size
            or any(
                not each.channels.channels or may_have_seen(provenance, each.source)
                for each in (self.setting, setting)
                for provenance in (self.model.provenance, *self.others)
            )
        )
        return self.setting.evaluation.split or ("test" if is_held_out else "all")

    def draw(self, setting: Setting) -> np.ndarray:
        evaluation = setting.evaluation
        H = setting.source.draw(evaluation.samples, self._split_of(setting), evaluation.seed)
        return H if (present := self.present(setting)) is None else without_absent(H, present)

    def present(self, setting: Setting) -> np.ndarray | None:
        """[samples, K] who is there in `draw(setting)`, unless all are."""
        return present_of(setting.source, setting.evaluation, self._split_of(setting))

    def asked(self, setting: Setting) -> Asked:
        """The demands on `draw(setting)`."""
        return asked_of(setting.source, setting.evaluation, self._split_of(setting))

    def warn(self, notice: str | None) -> None:
        if notice and notice not in self.notices:
            self.notices.add(notice)
            say(f"warning: {notice}")
            self.report.text(f"{notice[0].upper()}{notice[1:]}.", is_notice=True)

    def run(
        self, settings: Sequence[Setting], methods: Sequence[Method], description: str
    ) -> list[dict[str, Design]]:
        """Each method's designs at each setting, all on that setting's draws."""
        truths = [self.draw(setting) for setting in settings]
        checkpoint = self.setting.evaluation.checkpoint or ""
        for H, setting in zip(truths, settings, strict=True):
            self.warn(ceiling_notice(asked := self.asked(setting), setting.system))
            for method, _ in grouped(methods):
                own = method.model if method.checkpoint else self.model
                if own and (checkpoint or method.checkpoint):
                    run, options = method.checkpoint or checkpoint, asked | setting.options(method)
                    self.warn(borrowing_notice(run, method, own, H, setting.system, options))
        cases: list[tuple[np.ndarray, System, Method, dict[str, Any]]] = [
            (
                imperfections.estimate(H, setting.evaluation),
                setting.hardware,
                method,
                asked | setting.options(method),
            )
            for H, setting, asked in zip(truths, settings, map(self.asked, settings), strict=True)
            for method in methods
        ]
        requests = [m.request(H, system, **asked) for H, system, m, asked in cases if m.is_cached]
        cached = iter(solve_cached(requests, self.workers, description))
        designs = (
            next(cached) if m.is_cached else refereed(m, H, system, **asked)
            for H, system, m, asked in cases
        )
        return [
            {method.name: self._realised(next(designs), method, setting, H) for method in methods}
            for H, setting in zip(truths, settings, strict=True)
        ]

    def proven(self) -> Design:
        """The best MiLAC designs for the true channels, with `bound` and `is_closed`."""
        setting, evaluation = self.setting, self.setting.evaluation
        limits = {"gap": evaluation.proof_gap, "time_limit": evaluation.proof_seconds}
        options: dict[str, Any] = {**limits, **self.asked(setting)}
        request = Request(certified, self.draw(setting), setting.hardware, options, chunk=1)
        return solve_cached([request], self.workers, "proving")[0]

    def _realised(self, design: Design, method: Method, setting: Setting, H: np.ndarray) -> Design:
        evaluation, system = setting.evaluation, setting.hardware
        if (
            evaluation.admittance_bits
            and method.architecture.is_ideal_milac
            and method.level_sweeps is not None
        ):
            source = setting.source
            # The levels never see the test users, unless a file has no others.
            split: Split = "validation" if source.has_split("validation") else "all"
            typical = self.model.solve(source.draw(CALIBRATION_CHANNELS, split), system)
            design = imperfections.on_levels(
                design, typical, system, evaluation, method.level_sweeps, self.workers
            )
        part = setting.parts.chosen_part() if method.is_tuner else None
        if method.is_unaware and (S := setting.coupling) is not None:
            hardware: dict[str, Any] = setting.options(method) | {"coupling": S}
            built = (method.problem or Problem)(design.H, system, **hardware).score(design)
            design = replace(design, **built.arrays(), coupling=S)
        if part and (tolerance := evaluation.part_tolerance):
            design = real_parts.as_built(design, system, part, tolerance, evaluation.seed)
        if design.capacitance is not None and method.problem and not method.is_tuner:
            part = method.problem(H[:1], system).checked.part
        if part:
            self.warn(rating_notice(design, part.at(system.carrier_hz)))
        if (present := self.present(setting)) is not None and not present.any(1).all():
            stated = method.problem and partial(method.problem, **setting.options(method))
            design = imperfections.silent_when_empty(design, present, system, stated)
        if evaluation.estimation_error_db is not None:
            design = imperfections.on_the_truth(design, H, system)
        return design
