"""Algorithms as users write them: sound ones, and one for each mistake that the suite must find."""

import math
import os
import random
import struct
import time

import numpy as np


class RandomSearch:
    def __init__(self, context):
        self.context, self.rng = context, context.rng

    def ask(self):
        return self.context.bounds.uniform(self.rng)

    def tell(self, fitness):
        pass

    def adopt(self, x, fitness):
        pass


class HillClimber:
    """The example of `help(dowsn.Algorithm)`."""

    def __init__(self, context):
        self.rng = context.rng
        self.x, self.fitness = context.bounds.uniform(self.rng), math.inf

    def ask(self):
        self.trial = [self.rng.gauss(value, 0.1) for value in self.x]
        return self.trial

    def tell(self, fitness):
        if fitness < self.fitness:
            self.x, self.fitness = self.trial, fitness

    def adopt(self, x, fitness):
        self.x, self.fitness = x, fitness


class Silent(RandomSearch):
    """Random search with messages of its own, of which it sends none."""

    def send(self):
        return []

    def receive(self, frames):
        pass


class Flooding:
    """For sums of parabolas: each mote passes on all the minima that it knows, and takes their mean."""

    ROW = struct.Struct("<Bdd")

    def __init__(self, context):
        self.node, self.size = context.node, len(context.bounds)
        self.stencil = [*np.eye(self.size), *-np.eye(self.size), np.zeros(self.size)]
        self.values, self.minima, self.quiet = [], {}, 0
        self.estimate, self.counted, self.converged = None, None, False

    def ask(self):
        return self.stencil[len(self.values)] if self.node not in self.minima else None

    def tell(self, fitness):
        self.values.append(fitness)
        if len(self.values) == len(self.stencil):
            up, down = np.reshape(self.values[:-1], (2, -1))
            self.minima[self.node] = [*(down - up) / (2 * (up + down - 2 * fitness)), 0][:2]

    def send(self):
        return [b"".join(self.ROW.pack(node, *x) for node, x in self.minima.items())]

    def receive(self, frames):
        heard = {node: x for _, body in frames for node, *x in self.ROW.iter_unpack(body)}
        self.quiet = 0 if heard.keys() - self.minima.keys() else self.quiet + 1
        self.minima |= heard
        if self.minima:
            self.estimate, self.counted = self.answer()[: self.size], len(self.minima)
            self.converged = self.quiet > 20

    def answer(self):
        return np.mean([self.minima[node] for node in sorted(self.minima)], axis=0)


class AsksOnePoint(RandomSearch):
    def ask(self):
        return [0.0] * len(self.context.bounds)


class GoesUphill(HillClimber):
    def tell(self, fitness):
        if fitness > self.fitness or self.fitness == math.inf:
            self.x, self.fitness = self.trial, fitness


class DrawsFromTheSystem(RandomSearch):
    def ask(self):
        return self.context.bounds.uniform(random.Random(os.urandom(8)))


class SeedsFromTheClock(RandomSearch):
    def __init__(self, context):
        self.context, self.rng = context, random.Random(time.time_ns())


class HasNoSeed(RandomSearch):
    def __init__(self, context):
        self.context, self.rng = context, random.Random()


class KeepsStateInItsClass(RandomSearch):
    rng = random.Random(1)

    def __init__(self, context):
        self.context = context


class CrashesOnRestart(HillClimber):
    def adopt(self, x, fitness):
        self.step = math.dist(x, self.trial)  # there is no trial yet after a restart
        super().adopt(x, fitness)


class CrashesOnConstraints(HillClimber):
    def tell(self, fitness):
        self.weight = math.exp(fitness)  # an infeasible point's fitness is huge
        super().tell(fitness)


class CrashesAlone(Flooding):
    def answer(self):
        if self.quiet > 15:
            self.share = 1 / (len(self.minima) - 1)
        return super().answer()


class EstimatesWrongly(Flooding):
    def answer(self):
        return super().answer() + 0.5


class EstimatesOnItsOwn(Flooding):
    """The mean of these estimates is the right answer, although none of them is."""

    def answer(self):
        return self.minima.get(self.node, [0, 0])


class HidesThatAMoteLeft(Flooding):
    """It goes on using the minimum of a mote that has left, and keeps no count that would show it."""

    def receive(self, frames):
        super().receive(frames)
        self.counted = None


class ConvergesAtAWrongEstimate(Silent):
    """Its best point is right, and its estimate is a corner."""

    def __init__(self, context):
        super().__init__(context)
        self.left, self.estimate, self.converged = 150, context.bounds.lower, False

    def tell(self, fitness):
        self.left -= 1
        self.converged = self.left <= 0


class FlattersItsEstimate(Silent):
    def __init__(self, context):
        super().__init__(context)
        self.best, self.estimate, self.estimate_fitness, self.left = math.inf, None, None, 150

    def ask(self):
        self.trial = super().ask()
        return self.trial

    def tell(self, fitness):
        self.left -= 1
        self.converged = self.left <= 0
        if fitness < self.best:
            self.best, self.estimate, self.estimate_fitness = fitness, self.trial, fitness - 0.01
