"""Team, in which motes share one search. docs/team.md describes the whole.

Neighbouring motes form a team. Its leader runs the search, which is in `search/`, and sends points to the
members over the radio. They evaluate them and send the values back.

    mote.py       `Team`, which forms teams, exchanges bests, and takes one of the two roles
    leader.py     the role that hands out jobs
    member.py     the role that does them
    bests.py      the best point that a mote knows of
    handover.py   what members keep of the search, to go on if their leader is gone
    long_replies.py   how the values of many constraints reach the leader
    messages.py   what crosses the radio
    rounds.py     when it does
"""
