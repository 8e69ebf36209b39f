"""What is shown of the best point of one shared function, and of each mote's node-local best."""

from typing import Any

from dowsn_node.algorithms import ALGORITHMS, spec_of
from dowsn_node.formulations.evidence import PRESENT, RUNNING, MoteEvidence
from dowsn_node.formulations.shared.verdict import SharedVerdict
from dowsn_node.formulations.view import Cell, Chart, Colouring, Fact, Point, View, time_text


class SharedView(View):
    verdict: SharedVerdict
    value_label = "Best fitness"
    study_label = "Network fitness"
    caption = "The run's best fitness over time, and the mean of the motes' bests."

    def headlines(self) -> list[Fact]:
        if (best := self.verdict.best) is None:
            return []
        found = [] if best.time_s is None else [Fact("found", "Found at", time_text(best.time_s))]
        if not best.feasible:
            least = Fact("violation", "Least violation", f"{best.constr_violation:.8g}", f"mote {best.node}")
            return [Fact("best", "", "No point is feasible."), least, *found]
        finder = f"the highest, mote {best.node}" if self.evidence.goal.maximize else f"mote {best.node}"
        facts = [Fact("best", self.value_label, f"{best.fitness:.8g}", finder)]
        bests = "bests" if best.constr_violation is None else "feasible bests"
        if (error := best.standard_error) is not None:
            facts.append(
                Fact("error", "Standard error", f"{error:.2g}", "the fitness is a mean of noisy values")
            )
            bests = "luckiest values"
        if best.constr_violation is not None:
            facts.append(Fact("violation", "Violation", f"{best.constr_violation:.3g}", "feasible"))
        facts += found
        if self.verdict.progress() and error is None and self.evidence.state != RUNNING:
            said = "yes" if self.verdict.converged else "no"
            facts.append(Fact("converged", "Converged", said, "whether a local descent ended there"))
        if (mean := self.verdict.network_value) is not None:
            facts.append(Fact("network", self.study_label, f"{mean:.8g}", f"the mean of the motes' {bests}"))
        if sink := self.verdict.sink:
            facts.append(Fact("sink", "The sink heard", f"{sink.fitness:.8g}"))
        return facts

    def point(self) -> Point | None:
        best = self.verdict.best
        return Point("Solution" if best.feasible else "Least infeasible", best.x) if best else None

    def brief(self) -> str:
        if (best := self.verdict.best) is None:
            return super().brief()
        if not best.feasible:
            return f"infeasible by {best.constr_violation:.3g}"
        error = "" if best.standard_error is None else f" ± {best.standard_error:.2g}"
        return f"best {best.fitness:.6g}{error}"

    def interruption(self) -> str | None:
        if (best := self.verdict.best) and not best.feasible:
            return f"No point is feasible: the least violation is {best.constr_violation:g}"
        return super().interruption()

    def repr_fields(self, *, in_full: bool = False) -> dict[str, Any]:
        best, fields = self.verdict.best, dict[str, Any]()
        if best and best.feasible:
            fields = {"best.fitness": best.fitness, "best.standard_error": best.standard_error}
            if in_full:
                fields |= {"best.x": best.x, "best.node": best.node, "best.time_s": best.time_s}
        if in_full:
            fields["network_fitness"] = self.verdict.network_value
        return fields | {"constr_violation": self.verdict.violation}

    def caveats(self) -> list[str]:
        if (best := self.verdict.best) is None or best.standard_error is None:
            return []
        return [
            f"the objective is noisy: best_fitness is a mean of fresh values (± {best.standard_error:.2g}), "
            "unlike network_fitness and the bests of other algorithms, which are the luckiest single ones"
        ]

    def charts(self, selected: int | None = None) -> list[Chart]:
        best = self.verdict.best
        values = {
            "best": best.fitness if best and best.feasible else None,
            "mean": self.verdict.network_value,
        }
        if selected is not None:
            values["selected"] = next(
                (mote.fitness for mote in self.verdict.solved if mote.id == selected), None
            )
        return [Chart("Fitness", values)]

    @property
    def shows_adoptions(self) -> bool:  # type: ignore[override]
        """Whether a mote adopts its neighbours' bests, as one that has its own messages does not."""
        motes = self.evidence.motes
        names = {mote.algorithm for mote in motes if mote.answer is None}
        has_messages = [name in ALGORITHMS and spec_of(name).own_messages for name in names]
        return not all(has_messages) or not motes

    def columns(self) -> dict[str, Cell]:
        if self._has_only_estimates():
            return super().columns()
        columns: dict[str, Cell] = {"fitness": self._fitness_cell}
        if self.shows_adoptions:
            columns["adopted"] = lambda mote: str(mote.adopted)
        return columns

    def colouring(self) -> Colouring:
        """Colour the motes by the rank of their bests, which suits a fitness of any sign and size."""
        if self._has_only_estimates():
            return super().colouring()
        best, goal = self.verdict.best, self.evidence.goal
        fitnesses = {mote.id: mote.fitness for mote in self.verdict.solved if mote.fitness is not None}
        values = sorted(set(fitnesses.values()), key=goal.signed)
        share_of = {value: rank / max(len(values) - 1, 1) for rank, value in enumerate(values)}
        is_noisy = best is not None and best.standard_error is not None
        ticks = (
            f"{'luckiest' if is_noisy else 'best'} {values[0]:.4g}" if values else "",
            f"{values[len(values) // 2]:.4g}" if len(values) > 2 else "",
            f"worst {values[-1]:.4g}" if len(values) > 1 else "",
        )
        holders = [
            mote.id
            for mote in self.verdict.solved
            if best and mote.state in PRESENT and (mote.id == best.node or mote.fitness == best.fitness)
        ]
        return Colouring(
            title="Fitness",
            shares={node: share_of[fitness] for node, fitness in fitnesses.items()},
            ticks=ticks,
            grey="no feasible point" if goal.constrained else "no solution yet",
            holders=frozenset(holders),
        )

    def _has_only_estimates(self) -> bool:
        """Return whether the motes work something out without evaluating, as in a consensus."""
        motes = self.evidence.motes
        return bool(motes) and all(
            mote.answer and mote.answer.estimate and mote.fitness is None for mote in motes
        )

    def _fitness_cell(self, mote: MoteEvidence) -> str:
        if not self.evidence.goal.is_feasible(mote.violation):
            return f"infeasible by {mote.violation:.3g}"
        return "-" if mote.fitness is None else f"{mote.fitness:.6g}"
