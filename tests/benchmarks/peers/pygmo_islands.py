"""Five pygmo islands, a process each, spend 5,000 evaluations on pygmo's own Rastrigin of 15 variables."""

import pygmo

ISLANDS, SIZE, ROUNDS, GENERATIONS = 5, 20, 7, 7

if __name__ == "__main__":
    pygmo.mp_island.init_pool(ISLANDS)
    archipelago = pygmo.archipelago(
        ISLANDS,
        algo=pygmo.de1220(GENERATIONS, ftol=0, xtol=0, memory=True),
        prob=pygmo.rastrigin(15),
        pop_size=SIZE,
        t=pygmo.ring(),
        udi=pygmo.mp_island(),
        seed=1,
    )
    archipelago.evolve(ROUNDS)
    archipelago.wait_check()
    assert sum(island.get_population().problem.get_fevals() for island in archipelago) == 5000
    print(min(archipelago.get_champions_f()))
